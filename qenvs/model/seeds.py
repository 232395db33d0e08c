"""Seeds for each use, far enough apart that no two uses can meet the same jobs.

Users' seeds are below 2^64. A run's replications, or its envs, lie 2^64 apart.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from qenvs.checks import whole_number
from qenvs.errors import InputError

_STRIDE = 2**64
EVALUATION, TUNING, TRAINING, SELECTION, ROLLOUT_SEED, BENCHMARK = (
    use * _STRIDE**2 for use in range(6)
)
_scoring: list[None] = []


@contextmanager
def scoring_benchmark() -> Iterator[None]:
    """Only meanwhile may any thread run the seeds from `BENCHMARK` on."""
    _scoring.append(None)
    try:
        yield
    finally:
        _scoring.pop()


def check_unreserved(seed: int) -> None:
    if BENCHMARK <= seed < BENCHMARK + _STRIDE**2 and not _scoring:
        raise InputError("This seed is kept for scoring the benchmark. Use one below 2**64.")


def checked_seed(seed: Any) -> int:
    if _scoring and seed is BENCHMARK:
        return BENCHMARK
    return whole_number("seed", seed, 0, _STRIDE - 1)


def seeds_for(seed: int, count: int, use: int = EVALUATION) -> list[int]:
    """Env seeds for `count` runs. The first one for evaluation is `seed` itself."""
    first = checked_seed(seed)
    return [seed_at(first, index, use) for index in range(count)]


def seed_at(seed: int, index: int, use: int) -> int:
    return use + seed + index * _STRIDE
