"""CARD, DICE and guardrails. Parameters that are left out are tuned by simulation."""

from typing import Any

from qenvs.model.scenario import Scenario
from qenvs.rules.naming import Entry
from qenvs.rules.policy import Policy

__all__ = ["ENTRIES", "usual"]

#: Tuning for more servers takes too long for the default comparison.
_MOST_USUAL_SERVERS = 4


def _card(
    scenario: Scenario,
    written: str | None = None,
    /,
    *,
    low: Any = None,
    high: Any = None,
    threshold: Any = None,
) -> Policy:
    from qenvs.baselines.later.ranked import card

    return card(scenario, written, low=low, high=high, threshold=threshold)


def _dice(scenario: Scenario, threshold: Any = None, spread: Any = None) -> Policy:
    from qenvs.baselines.later.ranked import dice

    return dice(scenario, threshold, spread)


def _guardrails(scenario: Scenario, base: Any = "lwl", tightness: Any = None) -> Policy:
    from qenvs.baselines.later.guardrails import guardrails

    return guardrails(scenario, base, tightness)


ENTRIES: dict[str, Entry] = {
    "card": Entry(_card, "small jobs to short queues, by size bands; tuned", "LOW/HIGH/THRESHOLD"),
    "dice": Entry(_dice, "the shortest queue that stays under a threshold; tuned", "THRESHOLD"),
    "guardrails": Entry(_guardrails, "a rule with each size rank spread evenly; tuned", "BASE"),
}


def usual(scenario: Scenario) -> list[str]:
    """Each policy where it was designed to run: like servers that stay on, and one class."""
    server = scenario.servers[0]
    is_plain = not (
        scenario.twins.any()
        or scenario.classes
        or scenario.trace
        or scenario.has_power_states
        or scenario.can_lose_jobs
        or scenario.is_overloaded
    )
    if not (is_plain and 2 <= scenario.num_servers <= _MOST_USUAL_SERVERS):
        return []
    return {"fcfs": ["card", "dice"], "srpt": ["guardrails"]}.get(server.discipline, [])
