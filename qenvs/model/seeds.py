"""Seeds for each use, far enough apart that no two uses can meet the same jobs.

Users' seeds are below 2^64. A run's replications, or its envs, lie 2^64 apart.
"""

from typing import Any

from qenvs.checks import whole_number

_STRIDE = 2**64
EVALUATION, TUNING, TRAINING, SELECTION, ROLLOUT_SEED = (use * _STRIDE**2 for use in range(5))


def checked_seed(seed: Any) -> int:
    return whole_number("seed", seed, 0, _STRIDE - 1)


def seeds_for(seed: int, count: int, use: int = EVALUATION) -> list[int]:
    """Env seeds for `count` runs. The first one for evaluation is `seed` itself."""
    first = checked_seed(seed)
    return [seed_at(first, index, use) for index in range(count)]


def seed_at(seed: int, index: int, use: int) -> int:
    return use + seed + index * _STRIDE
