from qenvs.model.scenario import Scenario
from qenvs.rules.catalog import Entry

ENTRIES: dict[str, Entry] = {}


def usual(scenario: Scenario) -> list[str]:
    return []
