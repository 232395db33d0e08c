"""Have pyright check the documented calls, in this editable install and in the unpacked wheel.

Usage: python .ci/documented_calls.py UNPACKED_WHEEL
"""

import ast
import doctest
import json
import re
import runpy
import shutil
import subprocess
import sys
import sysconfig
import venv
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[1]
SETTINGS = {"typeCheckingMode": "standard", "reportUnusedExpression": False}
#: A ```py block is a fragment, which may use names and libraries that are not at hand.
FRAGMENT = "# pyright: reportUndefinedVariable=false, reportMissingImports=false"
#: A known gap: this page reads `scenario.trace` without ruling out None.
GAPS = {"traces.md": "# pyright: reportOptionalMemberAccess=false"}


def public_imports() -> str:
    """One line that imports what a docstring's example may take for granted."""
    paths = runpy.run_path(str(ROOT / "docs/site/reference.py"))["public"]().values()
    # The `Entry` of sweeps is left out, as the manual's fragments mean that of the catalogue.
    named = [
        "from {} import {}".format(*path.rsplit(".", 1)) for path in paths if ".sweeps." not in path
    ]
    return "; ".join(["import gymnasium, qenvs, stable_baselines3", *named])


def placed(head: str, pieces: list[tuple[int, str]]) -> str:
    """Code at the lines where it stands in its source, so that errors point there."""
    lines = head.splitlines()
    for line, code in sorted(pieces):
        lines += [""] * (line - len(lines)) + code.splitlines()
    return "\n".join(lines) + "\n"


def blocks(text: str, language: str) -> list[tuple[int, str]]:
    found = re.finditer(rf"^```{language}\n(.*?)^```", text, re.M | re.S)
    return [(text.count("\n", 0, block.start(1)), block[1]) for block in found]


def examples(text: str) -> list[tuple[int, str]]:
    return [
        (node.lineno - 1 + example.lineno, example.source)
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and ">>> " in node.value
        for example in doctest.DocTestParser().get_examples(node.value)
    ]


def programs() -> Iterator[tuple[Path, str]]:
    """Each file that documents calls, with its code as a program."""
    imports = public_imports()
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        text = page.read_text(encoding="utf-8")
        if whole := blocks(text, "python"):
            yield page, placed(GAPS.get(page.name, ""), whole)
        if fragments := blocks(text, "py"):
            yield page.with_suffix(".fragments"), placed(f"{imports}\n{FRAGMENT}", fragments)
    for folder in ("qenvs", "baselines", "training"):
        for source in (ROOT / folder).rglob("*.py"):
            if found := examples(source.read_text(encoding="utf-8")):
                yield source, placed(imports, found)
    for source in [*ROOT.glob("examples/*.py"), ROOT / ".ci/typed.py"]:
        yield source, source.read_text(encoding="utf-8")
    for notebook in ROOT.glob("examples/*.ipynb"):
        cells = json.loads(notebook.read_bytes())["cells"]
        yield notebook, "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "code")


def python_with(wheel: Path, folder: Path) -> Path:
    """A Python that has the wheel, and this one's libraries without its editable install."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    shutil.copytree(wheel, packages, dirs_exist_ok=True)
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    (packages / "libraries.pth").write_text("\n".join(libraries))
    return folder / "bin/python"


def main(wheel: Path, scratch: Path) -> int:
    # Outside the checkout, so that qenvs is found only as it is installed.
    project = scratch / "calls"
    project.mkdir()
    for source, code in programs():
        name = re.sub(r"\W", "_", str(source.relative_to(ROOT)).removesuffix(".py"))
        (project / f"{name}.py").write_text(code, encoding="utf-8")
    (project / "pyrightconfig.json").write_text(json.dumps(SETTINGS))
    pythons = {"editable install": sys.executable, "wheel": python_with(wheel, scratch / "venv")}
    command = [sys.executable, "-m", "basedpyright", "--project", project, "--pythonpath"]
    checks = {
        name: subprocess.Popen([*command, python], cwd=project, stdout=subprocess.PIPE, text=True)
        for name, python in pythons.items()
    }
    for name, check in checks.items():
        print(f"pyright on the {name}: {check.communicate()[0].replace(f'{project}/', '')}", end="")
    return int(any(check.returncode for check in checks.values()))


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        sys.exit(main(Path(sys.argv[1]), Path(scratch)))
