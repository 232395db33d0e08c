"""Where saved agents are: shipped with the package, or in a folder from `qenvs train`."""

from pathlib import Path

from qenvs.baselines.agents.saved import CARD, Card, read_card
from qenvs.checks import unknown
from qenvs.errors import InputError

_SHIPPED = Path(__file__).parent / "shipped"


def _shipped_names() -> list[str]:
    return sorted(path.parent.name for path in _SHIPPED.glob(f"*/{CARD}"))


def shipped_cards() -> dict[str, Card]:
    return {name: read_card(_SHIPPED / name) for name in _shipped_names()}


def folder_of(name: str) -> Path:
    given, shipped = Path(name).expanduser(), _shipped_names()
    if name in shipped:
        if (given / CARD).is_file():
            raise InputError(
                f"{name!r} is both a shipped agent and a folder here. Write agent:./{name} for "
                "the folder, or run from elsewhere for the shipped one."
            )
        return _SHIPPED / name
    if not given.is_dir():
        raise InputError(unknown("agent", name, shipped) + " Or give a folder from `qenvs train`.")
    return given
