"""One queue for a fast and a slow exponential server, where a threshold rule is optimal."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qenvs.checks import non_negative, whole_number
from qenvs.errors import InputError, NotApplicableError
from qenvs.theory.queues.arguments import for_each, is_several

_HIGHEST_THRESHOLD = 500


class SlowServerQueue:
    """One queue for two exponential servers, of which the slow one is used only when it is long.

    The fast server takes any job. The slow one takes one only if `threshold` are waiting.

    Args:
        arrival_rate: Jobs per unit time.
        fast_rate: The service rate of the fast server.
        slow_rate: That of the slow one.

    Example:
        >>> queue = SlowServerQueue(0.6, 1.0, 0.2)
        >>> queue.best_threshold, round(queue.mean_response_time(3), 3)
        (3, 2.134)
    """

    def __init__(self, arrival_rate: float, fast_rate: float, slow_rate: float) -> None:
        self.arrival_rate = non_negative("arrival_rate", arrival_rate)
        self.fast_rate = non_negative("fast_rate", fast_rate)
        self.slow_rate = non_negative("slow_rate", slow_rate)
        if not (arrival_rate > 0 and fast_rate >= slow_rate > 0):
            raise InputError("The rates must be above 0, and fast_rate at least slow_rate.")
        self.load = arrival_rate / (fast_rate + slow_rate)
        if self.load >= 1:
            raise NotApplicableError(f"The queue is unstable at load {self.load:.3g}. Lower it.")

    def mean_response_time(self, threshold: ArrayLike) -> Any:
        """The mean response time under a threshold rule, from the balance equations.

        Args:
            threshold: The number of waiting jobs at which the slow server takes one; 1 to 500.
                An array of them gives an array.
        """
        if is_several(threshold):
            return for_each("threshold", threshold, self.mean_response_time)
        top = whole_number("threshold", threshold, 1, _HIGHEST_THRESHOLD)
        # A state is (jobs not at the slow server, jobs at it).
        rates = np.zeros((top + 1, 2, top + 1, 2))
        for jobs in range(top):
            for slow in (0, 1):
                rates[jobs, slow, jobs + 1, slow] = self.arrival_rate
                rates[jobs + 1, slow, jobs, slow] = self.fast_rate
        for jobs in range(top + 1):
            rates[jobs, 1, jobs, 0] = self.slow_rate
        rates[top, 0, top, 1] = self.arrival_rate
        # In units of the fast rate, since the 1 added below must be of the same scale.
        moves = rates.reshape(2 * top + 2, -1) / self.fast_rate
        balance = (moves - np.diag(moves.sum(axis=1))).T
        chances = np.linalg.solve(balance + 1, np.ones(len(moves))).reshape(top + 1, 2)
        # Past (top, 1) both servers work, so the further states fall off by the load.
        beyond = chances[top, 1] * self.load / (1 - self.load)
        present = (chances * np.add.outer(np.arange(top + 1), [0, 1])).sum()
        present += beyond * (top + 1 + 1 / (1 - self.load))
        return float(present / (1 + beyond) / self.arrival_rate)

    @property
    def best_threshold(self) -> int:
        """The one of least mean response time. It is at most fast_rate / slow_rate."""
        most = math.ceil(self.fast_rate / self.slow_rate)
        if most > _HIGHEST_THRESHOLD:
            raise NotApplicableError(f"The speeds differ over {_HIGHEST_THRESHOLD}-fold. Drop one.")
        return min(range(1, most + 1), key=self.mean_response_time)
