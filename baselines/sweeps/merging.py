"""Cells that met the same jobs, put together as if one `compare` had run them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qenvs.baselines.references import REFERENCES, choose_yardstick, gap
from qenvs.baselines.results import Comparison, Estimate, Result
from qenvs.model.scenario import Scenario


def merged(scenario: Scenario, cells: Mapping[str, Comparison]) -> Comparison | None:
    """None unless a dispatch policy is among them."""
    policies = [cell for name, cell in cells.items() if name not in REFERENCES]
    if not policies:
        return None
    ranked = sorted((cell.results[0] for cell in policies), key=lambda row: np.mean(row.costs))
    shared = [cell.results[0] for name, cell in cells.items() if name in REFERENCES]
    yardstick, costs = choose_yardstick(scenario, ranked, shared) or (None, None)

    def paired(row: Result) -> Result:
        if row.cost_per_job.infinite or not row.costs:
            return row
        difference = Estimate.of(np.subtract(row.costs, ranked[0].costs))
        over = gap(row.costs, costs) if costs else Estimate(None)
        return replace(row, difference=difference, gap=over)

    return replace(
        policies[0],
        results=list(map(paired, ranked)),
        references=list(map(paired, shared)),
        yardstick=yardstick,
    )
