"""Tables and notes as HTML, for reports and notebooks. Every text is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape

from qenvs.baselines.results import tables
from qenvs.baselines.results.ranking import Ranking
from qenvs.io.text import printable

_NOTEBOOK_STYLE = (
    "<style>.qenvs .wide { overflow-x: auto } .qenvs td, .qenvs th { white-space: nowrap } "
    ".qenvs td.name, .qenvs th.name { text-align: left } "
    ".qenvs p.note { margin: .2em 0; font-size: 90% }</style>"
)


def tag(name: str, content: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(printable(content))}</{name}>"


def paragraphs(notes: Iterable[str]) -> list[str]:
    return [tag("p", note, "note") for note in notes]


def table(rows: Sequence[Sequence[str]], left: int) -> str:
    """The first row holds the headings, and the first `left` columns hold names."""
    lines = [
        "".join(tag("td" if at else "th", c, "name" * (n < left)) for n, c in enumerate(row))
        for at, row in enumerate(rows)
    ]
    return '<div class="wide"><table><tr>' + "</tr>\n<tr>".join(lines) + "</tr></table></div>"


def ranking_parts(found: Ranking) -> list[str]:
    shown, rows = tables.columns(found), found.with_references
    cells = [[show(row) for show in shown.values()] for row in rows]
    notes = [*tables.footnotes(found), *tables.warning_lines(found)]
    if found.references:
        names = ", ".join(row.policy for row in found.references)
        notes.insert(0, f"{tables.references_heading(found)}: {names}.")
    return [table([list(shown), *cells], 2), *paragraphs(notes)]


def for_notebook(title: str, parts: Iterable[str]) -> str:
    """The classes keep MathJax from reading the dollars in users' text as formulas."""
    start = f'<div class="qenvs tex2jax_ignore mathjax_ignore">{_NOTEBOOK_STYLE}'
    return "\n".join([start, f"<p>{tag('b', title)}</p>", *parts, "</div>"])
