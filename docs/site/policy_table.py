"""The table of policies in baselines.md, from the catalogue. Run this file to refresh it there."""

import re
from pathlib import Path

from qenvs.baselines.policies.catalog import BUILT_IN, spelled

PAGE = Path(__file__).parents[1] / "baselines.md"
_BEGIN = "<!-- Made from the catalogue by `python docs/site/policy_table.py`. -->"
_END = "<!-- The end of what is made. -->"


def table() -> str:
    rows = [
        f"| `{spelled(name, entry)}` | {entry.knows} | {entry.summary} |"
        for name, entry in BUILT_IN.items()
    ]
    return "\n".join(["| Name | Knows | Rule |", "|---|---|---|", *rows])


def refreshed(page: str) -> str:
    before, _, after = re.split(f"{re.escape(_BEGIN)}|{re.escape(_END)}", page)
    return f"{before}{_BEGIN}\n\n{table()}\n\n{_END}{after}"


if __name__ == "__main__":
    PAGE.write_text(refreshed(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
