"""The costs of two policies on the same jobs, paired by replication or by a log's blocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qenvs.baselines.results.blocks import half_width, ratio_values
from qenvs.baselines.results.estimate import Estimate, gap


class Costs(NamedTuple):
    """The cost per job in each replication, and in each block if the one run has blocks."""

    runs: Sequence[float]
    blocks: Sequence[float] = ()

    def constant(self, cost: float) -> "Costs":
        """A calculated cost, which is the same in all these runs and blocks."""
        return Costs([cost] * max(len(self.runs), 1), [cost] * len(self.blocks))


def _share_blocks(own: Costs, other: Costs) -> bool:
    """A sweep may hold cells that were saved without blocks."""
    return len(own.blocks) == len(other.blocks) > 1


def paired_difference(own: Costs, other: Costs) -> Estimate:
    """Exactly 0 for two that act alike, whose sums may have been taken in another order."""
    other = own if np.allclose(own.runs, other.runs, rtol=1e-11, atol=0) else other
    found = Estimate.of(np.subtract(own.runs, other.runs))
    if found.mean is None or not _share_blocks(own, other):
        return found
    return Estimate(found.mean, half_width(np.subtract(own.blocks, other.blocks)))


def paired_gap(own: Costs, other: Costs) -> Estimate:
    """The ratio of the two means, less 1."""
    found = gap(list(own.runs), list(other.runs))
    if found.mean is None or not _share_blocks(own, other):
        return found
    return Estimate(found.mean, half_width(ratio_values(own.blocks, other.blocks)))
