from qenvs.model.scenario import Scenario
from qenvs.rules.catalog import Entry

ENTRIES: dict[str, Entry] = {}


def usual(scenario: Scenario) -> list[str]:
    return []


def shipped_agents() -> dict[str, str]:
    return {}
