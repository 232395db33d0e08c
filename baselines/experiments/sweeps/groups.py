"""Cells that met the same jobs, put together as if one `compare` had run them."""

from collections.abc import Mapping
from dataclasses import replace

from qenvs.baselines.evaluation.ranking import ranked
from qenvs.baselines.evaluation.references import REFERENCES
from qenvs.baselines.results.comparison import Comparison
from qenvs.model.scenario import Scenario


def merged(scenario: Scenario, cells: Mapping[str, Comparison]) -> Comparison | None:
    """None unless a dispatch policy is among them."""
    policies = {name: own for name, own in cells.items() if own.results and name not in REFERENCES}
    if not policies:
        return None
    results = [cell.results[0] for cell in policies.values()]
    shared = [cell.with_references[0] for name, cell in cells.items() if name not in policies]
    first = next(iter(policies.values()))
    return ranked(replace(first, results=results, references=shared), scenario.as_played)
