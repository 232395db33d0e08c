"""The least load that any routing can give the busiest server, and the classes that cause it.

Server s would serve class c at `pace[c, s]` times the rate at which its work arrives. The load is
1/θ for the largest θ such that the servers' time can be shared out to serve every class at pace θ,
which is a linear programme. Any sharing bounds the load from above. Any prices y on the classes
bound it from below, by Σ_c y_c / Σ_s max_c y_c pace[c, s].
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qenvs.model.distributions import Array

#: A load this close to 1 is 1, but for rounding.
FULL = 1 - 1e-12
_MOST_EXACT_PAIRS = 25_000
_SHARPNESS = 4.0 ** np.arange(7)
_ROUNDS = 40
_CLOSE = 1.002
_NAMED = 5


class Bottleneck(NamedTuple):
    """Classes that give the servers open to them at least `load`, however they are routed."""

    load: float
    classes: Array
    #: Some routing gives no server more than this. It is `load` if the programme was solved.
    reachable: float


def find_bottleneck(work: Array, speeds: Array, relative_speeds: Array) -> Bottleneck:
    """The worst one.

    Args:
        work: [class], arriving per unit time.
        speeds: [server], of all its channels together.
        relative_speeds: [class, server], 1 over the size factor; 0 where the class may not go.
    """
    # Servers that treat all classes alike act as one, and so do classes that all servers do.
    server_kind, servers = _kinds(relative_speeds.T)
    class_kind, classes = _kinds(relative_speeds[:, servers])
    relative = relative_speeds[np.ix_(classes, servers)]
    work, used = np.bincount(class_kind, work), relative.any(axis=0)
    pace = (relative * np.bincount(server_kind, speeds) / work[:, None])[:, used]
    is_small = np.count_nonzero(pace) <= _MOST_EXACT_PAIRS
    found = _bounds(pace, work / relative.max(axis=1), stop_if_stable=not is_small)
    if is_small and found.reachable >= FULL and found.reachable > found.load / FULL:
        found = _solved(pace) or found
    return found._replace(classes=np.flatnonzero(np.isin(class_kind, found.classes)))


def _kinds(rows: Array) -> tuple[Array, Array]:
    """Each row's number among the distinct ones, and the first row of each number."""
    seen: dict[bytes, int] = {}
    kinds = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in rows])
    return kinds, np.unique(kinds, return_index=True)[1]


def _bounds(pace: Array, prices: Array, stop_if_stable: bool) -> Bottleneck:
    """Servers share their time by a power of each class's bid, and the ill served bid more."""
    alone = 1 / pace.sum(axis=1)
    load, classes, reachable = float(alone.max()), alone.argmax(keepdims=True), np.inf
    for sharpness in _SHARPNESS:
        bids = prices[:, None] * pace
        shares = bids / bids.max(axis=0)
        shares[shares < 1e-100 ** (1 / sharpness)] = 0  # subnormal numbers are slow
        shares **= sharpness
        gains, boost = shares * pace, np.ones(len(pace))
        for _ in range(_ROUNDS):
            served = np.maximum(boost * (gains @ (1 / (boost @ shares))), 1e-100)
            reachable = min(reachable, 1 / float(served.min()))
            boost = np.maximum(boost * (served.min() / served), 1e-100)
            boost /= boost.max()
        raised = prices * boost ** (1 / sharpness)
        for tried in (prices, raised) if sharpness == 1 else (raised,):
            bound, among = _best_bound(pace, tried, np.argsort(served, kind="stable"))
            if bound > load / FULL:
                load, classes = bound, among
        is_decided = load >= FULL or reachable < FULL
        if (is_decided and reachable <= _CLOSE * load) or (stop_if_stable and reachable < FULL):
            break
        prices = np.maximum(raised / raised.max(), 1e-100)
    return Bottleneck(load, classes, max(reachable, load))


def _best_bound(pace: Array, prices: Array, order: Array) -> tuple[float, Array]:
    """The highest lower bound from the first few classes of `order`, and those classes."""
    highest, earned = np.zeros(pace.shape[1]), []
    for index in order:
        earned.append(np.maximum(highest, prices[index] * pace[index], out=highest).sum())
    bounds = np.cumsum(prices[order]) / earned
    count = int(np.argmax(bounds >= bounds.max() * FULL)) + 1
    return float(bounds.max()), order[:count]


def _solved(pace: Array) -> Bottleneck | None:
    """The unknowns are the share of each server's time that each class gets, and θ."""
    from scipy import optimize, sparse

    classes, servers = np.nonzero(pace)
    count, pairs = len(pace), np.arange(len(classes))
    unit = pace.sum(axis=1).min()  # keeps θ near 1, where the solver's tolerances suit it
    rows = np.concatenate([classes, count + servers, np.arange(count)])
    columns = np.concatenate([pairs, pairs, np.full(count, len(pairs))])
    entries = np.concatenate([-pace[classes, servers] / unit, np.ones(len(pairs) + count)])
    result = optimize.linprog(
        np.append(np.zeros(len(pairs)), -1.0),
        A_ub=sparse.csr_array((entries, (rows, columns))),
        b_ub=np.append(np.zeros(count), np.ones(pace.shape[1])),
        method="highs-ipm",
    )
    if not result.success:
        return None
    prices = np.maximum(-result.ineqlin.marginals[:count], 0)
    load, at_fault = _best_bound(pace, prices, np.argsort(-prices, kind="stable"))
    return Bottleneck(load, at_fault, load)


def listed(singular: str, plural: str, names: Iterable[object]) -> str:
    """As in "server 0", or "servers 0, 1, 2, 3, 4 and 20 more"."""
    shown = list(map(repr, names))
    if len(shown) == 1:
        return f"{singular} {shown[0]}"
    if len(shown) > _NAMED + 1:
        shown[_NAMED:] = [f"{len(shown) - _NAMED:,} more"]
    return f"{plural} {', '.join(shown[:-1])} and {shown[-1]}"
