"""M/G/1 under FB (foreground–background): the least attained service first, shared among ties.

A job of service time x meets every other job cut off at x. With ρₓ = λE[min(X, x)], its mean
response time is

    T(x) = x / (1 − ρₓ) + λE[min(X, x)²] / (2(1 − ρₓ)²)
"""

from qenvs.model.distributions import Array
from qenvs.theory.queues.priority_tables import size_grid
from qenvs.theory.queues.size_pieces import SizePieces
from qenvs.theory.queues.streams import Stream


def response_time(stream: Stream, x: Array) -> Array:
    longer = stream.work(0, low=x)
    spare = 1 - stream.work(1, high=x) - x * longer
    return x / spare + (stream.work(2, high=x) + x * x * longer) / (2 * spare**2)


def holding_cost_rate(stream: Stream) -> float:
    """λE[b(X) T(X)]."""
    pieces = SizePieces(stream, size_grid(stream.time))
    return pieces.cost_rate(response_time(stream, pieces.means))
