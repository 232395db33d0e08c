"""Ratios of timings taken side by side, so that the machine's mood cancels."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

ROUNDS, FEW_ROUNDS = 15, 5
Timed = tuple[Callable[[], object], float]  #: a function, and the units of work that it does


class Stopwatch:
    """A clock that leaves out everything but what it is told to time."""

    def __init__(self) -> None:
        self._total = 0.0

    def __call__(self) -> float:
        return self._total

    @contextmanager
    def running(self) -> Iterator[None]:
        started = time.process_time()
        yield
        self._total += time.process_time() - started


def side_by_side(
    entries: dict[str, Timed], clock=time.process_time, rounds: int | None = None
) -> dict[str, np.ndarray]:
    """Seconds per unit in each round. The entries take turns, after a run that compiles them."""
    times: dict[str, list[float]] = {name: [] for name in entries}
    for _ in range((rounds or ROUNDS) + 1):
        for name, (function, units) in entries.items():
            started = clock()
            function()
            times[name].append((clock() - started) / units)
    return {name: np.array(values[1:]) for name, values in times.items()}


def show(label: str, ratios: np.ndarray, seconds: np.ndarray | None = None) -> None:
    """The median and the range over the rounds."""
    each = "" if seconds is None else f"   {np.median(seconds) * 1e9:10,.0f} ns"
    spread = f"({ratios.min():.3g} to {ratios.max():.3g})"
    print(f"  {label:<46}{np.median(ratios):8.3g} {spread:<18}{each}", flush=True)


def report(title: str, entries: dict[str, Timed], *, as_cost: bool = False, **options) -> None:
    """Each entry's speed, or its cost, as a multiple of the first one's."""
    print(title, flush=True)
    times = side_by_side(entries, **options)
    base = next(iter(times.values()))
    for name, own in times.items():
        show(name, own / base if as_cost else base / own, own)
