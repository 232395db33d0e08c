"""The marks behind a policy's name, and the one line that `repr` gives of results."""

from qenvs.io.text import printable

_LONGEST = 160


def marks(is_approximate: object, has_warnings: object) -> str:
    return ("~" if is_approximate else "") + ("!" if has_warnings else "")


def in_brief(found: object, gist: str, warnings: int) -> str:
    gist = printable(gist)
    if len(gist) > _LONGEST:
        gist = f"{gist[: _LONGEST // 2]}...{gist[-_LONGEST // 2 :]}"
    count = f"; {warnings:,} warning{'s' * (warnings > 1)}" if warnings else ""
    return f"<{type(found).__name__} {gist}{count}>"
