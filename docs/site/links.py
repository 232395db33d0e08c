"""Links are written for the repository. Those that leave docs/ are mended for the site."""

import json
import re
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).parents[2]
_OUTWARD = re.compile(r"\[([^\[\]]*)\]\(\.\./([^)#\s]+)(#[^)\s]*)?\)")
_LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".json": "json"}


def from_the_root(text: str) -> str:
    """The README, with its links as they would be written in docs/."""
    return re.sub(r"\]\((?!https?:|#)", "](../", text).replace("](../docs/", "](")


def _uri(path: str) -> str:
    return "index.md" if path == "README.md" else f"files/{path}.md"


def within_the_site(text: str) -> str:
    """A link to a file leads to a page that shows it. A folder is only named."""

    def mended(link: re.Match[str]) -> str:
        label, path, anchor = link.groups("")
        return label if (ROOT / path).is_dir() else f"[{label}]({_uri(path)}{anchor})"

    return _OUTWARD.sub(mended, text)


def pages_for_files(texts: Iterable[str]) -> dict[str, str]:
    paths = {link[2] for text in texts for link in _OUTWARD.finditer(text)} - {"README.md"}
    return {_uri(path): _shown(path) for path in sorted(paths) if (ROOT / path).is_file()}


def _shown(path: str) -> str:
    file = ROOT / path
    text = file.read_text(encoding="utf-8")
    if file.suffix != ".ipynb":
        return f"# {path}\n\n{_fenced(text, _LANGUAGES.get(file.suffix, 'text'))}"
    cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
    page = "\n\n".join(_fenced(own, "python") if kind == "code" else own for kind, own in cells)
    return page.replace("](../docs/", "](" + "../" * len(Path(path).parts))


def _fenced(code: str, language: str) -> str:
    return f"````{language}\n{code.rstrip()}\n````"
