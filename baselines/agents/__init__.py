"""Saved agents as policies. They act in compiled code, with no torch and no pickle."""

from pathlib import Path

from qenvs.baselines.agents.saved import CARD, read_card, read_weights
from qenvs.checks import unknown
from qenvs.errors import InputError
from qenvs.model.scenario import Scenario
from qenvs.rules.naming import Entry
from qenvs.rules.policy import Policy

__all__ = ["ENTRIES", "shipped_agents", "usual"]

_SHIPPED = Path(__file__).parent / "shipped"


def _shipped_names() -> list[str]:
    return sorted(path.parent.name for path in _SHIPPED.glob(f"*/{CARD}"))


def shipped_agents() -> dict[str, str]:
    """Each shipped agent's name and summary."""
    return {name: read_card(_SHIPPED / name).summary for name in _shipped_names()}


def usual(scenario: Scenario) -> list[str]:
    """The shipped agents that were trained on this scenario, at any load."""
    from qenvs.baselines.agents.fitting import home_of

    home, names = home_of(scenario), _shipped_names()
    return [f"agent:{name}" for name in names if home in read_card(_SHIPPED / name).homes]


def _folder_of(name: str) -> Path:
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


def _agent(scenario: Scenario, name: str | None = None) -> Policy:
    from qenvs.baselines.agents.fitting import policy_of

    if name is None:
        raise InputError("Write agent:NAME with a name from `qenvs list`, or agent:FOLDER.")
    folder = _folder_of(str(name))
    card = read_card(folder)
    return policy_of(f"agent:{name}", card, read_weights(folder, card), scenario)


ENTRIES: dict[str, Entry] = {
    "agent": Entry(_agent, "a shipped agent, or a folder from `qenvs train`", "NAME-OR-DIR")
}
