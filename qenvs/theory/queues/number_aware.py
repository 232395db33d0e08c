"""Queues with exponential service, in which the number of jobs present is the state."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qenvs.checks import non_negative, non_negative_array, one_of, whole_number
from qenvs.errors import InputError, NotApplicableError
from qenvs.limits import MAX_QUEUED_JOBS
from qenvs.model.distributions import Array
from qenvs.model.servers import as_discipline

__all__ = ["ExponentialQueue"]


class ExponentialQueue:
    """The M/M/s queue, or M/M/s/k if it has a capacity.

    Unless other prices are given, the cost is delay (1 per job present per unit time) without a
    capacity, and 1 per lost job with one.

    Args:
        arrival_rate: λ, jobs offered per unit time.
        service_rate: μ, the rate of one server.
        servers: s, the servers that share the queue.
        capacity: k, the places in all, those in service included. `None` is no limit.

    Example:
        >>> queue = ExponentialQueue(0.5, 1.0)
        >>> queue.mean_response_time, queue.admission_cost([0, 1, 2]).tolist()
        (2.0, [2.0, 4.0, 6.0])
    """

    def __init__(
        self,
        arrival_rate: float,
        service_rate: float,
        *,
        servers: int = 1,
        capacity: int | None = None,
    ) -> None:
        self.arrival_rate = non_negative("arrival_rate", arrival_rate)
        self.service_rate = non_negative("service_rate", service_rate)
        self.servers = whole_number("servers", servers, 1, MAX_QUEUED_JOBS)
        if capacity is not None:
            capacity = whole_number("capacity", capacity, self.servers, MAX_QUEUED_JOBS)
        self.capacity = capacity
        if self.service_rate == 0:
            raise InputError("service_rate must be above 0.")
        self._spare_rate = self.servers * self.service_rate - self.arrival_rate
        if capacity is None and self._spare_rate <= 0:
            raise NotApplicableError(
                f"The load is {self.arrival_rate / (self.servers * self.service_rate):.4g}, so "
                "the queue grows without bound. Lower arrival_rate, add servers or set a capacity."
            )
        # Without a capacity the last state stands for "s or more", where closed forms take over.
        self._last = capacity or self.servers
        self._states = np.arange(self._last + 1)
        self._departure_rates = self.service_rate * np.minimum(self._states, self.servers)

    @cached_property
    def _probabilities(self) -> Array:
        with np.errstate(divide="ignore"):
            logs = np.append(0.0, np.cumsum(np.log(self.arrival_rate / self._departure_rates[1:])))
        weights = np.exp(logs - logs.max())
        weights[-1] *= 1 + self._mean_overflow
        return weights / weights.sum()

    @property
    def _mean_overflow(self) -> float:
        """The mean number of jobs beyond the last state, given that it is reached."""
        return 0.0 if self.capacity else self.arrival_rate / self._spare_rate

    @property
    def blocking_probability(self) -> float:
        """The share of offered jobs that are lost; Erlang's B formula if k = s."""
        return float(self._probabilities[-1]) if self.capacity else 0.0

    @property
    def waiting_probability(self) -> float:
        """The share of admitted jobs that wait; Erlang's C formula without a capacity."""
        return float(self._seen_on_admission[self.servers :].sum())

    @property
    def _seen_on_admission(self) -> Array:
        seen = self._probabilities[: self.capacity]
        return seen / seen.sum()

    @property
    def mean_waiting_time(self) -> float:
        """Of admitted jobs."""
        seen = self._seen_on_admission[self.servers :]
        departures_awaited = np.arange(1, len(seen) + 1) + self._mean_overflow
        return float(seen @ departures_awaited) / (self.servers * self.service_rate)

    @property
    def mean_response_time(self) -> float:
        """Of admitted jobs."""
        return self.mean_waiting_time + 1 / self.service_rate

    @property
    def mean_number(self) -> float:
        """The mean number of jobs present, waiting or in service."""
        probabilities = self._probabilities
        return float(probabilities @ self._states + probabilities[-1] * self._mean_overflow)

    def admission_cost(
        self, n: ArrayLike, *, holding: float | None = None, blocking: float | None = None
    ) -> Array:
        """v(n + 1) − v(n), or the price of a lost job if the queue is full.

        If only one of the two prices is given, the other is 0.

        Args:
            n: The number of jobs present; a whole number or an array of them.
            holding: The price per job present per unit time.
            blocking: The price per lost job.
        """
        holding, blocking = self._prices(holding, blocking)
        listed, beyond = self._split(n)
        return self._differences(holding, blocking)[listed] + beyond * self._growth(holding)

    def value(self, n: ArrayLike, *, centred: bool = False) -> Array:
        """The extra cost, over all time, of starting with n jobs and not empty.

        Args:
            n: The number of jobs present; a whole number or an array of them.
            centred: Measure from the stationary state instead, so that the values average 0.
        """
        holding, blocking = self._prices(None, None)
        differences, growth = self._differences(holding, blocking), self._growth(holding)
        values = np.append(0.0, np.cumsum(differences[:-1]))
        if centred:
            # The overflow J is geometric, so E[J(J − 1) / 2] = E[J]².
            overflow = self._mean_overflow * (differences[-1] + growth * self._mean_overflow)
            values -= self._probabilities @ values + self._probabilities[-1] * overflow
        listed, beyond = self._split(n)
        return values[listed] + beyond * (differences[-1] + growth * (beyond - 1) / 2)

    def holding_value(
        self, discipline: str, holding_costs: ArrayLike, mean_holding_cost: float
    ) -> float:
        """The value of an M/M/1 queue whose jobs each have their own cost per unit time.

        Args:
            discipline: "fcfs" (or "fifo"), "lcfs" (or "lifo"; preemptive) or "ps".
            holding_costs: Of the jobs present, in order of service.
            mean_holding_cost: Of the jobs to come, whose costs are independent of their sizes.
        """
        discipline = one_of("discipline", as_discipline(discipline), ("fcfs", "lcfs", "ps"))
        if self.servers > 1 or self.capacity:
            raise NotApplicableError(
                "holding_value needs one server and no capacity. "
                "For a cost common to all jobs, use admission_cost(n, holding=...)."
            )
        costs = non_negative_array("holding_costs", holding_costs).ravel()
        count, by_position = len(costs), float(costs @ np.arange(1, len(costs) + 1))
        mean_cost = non_negative("mean_holding_cost", mean_holding_cost)
        newcomers = self._mean_overflow * mean_cost * count * (count + 1) / 2
        if discipline == "fcfs":
            return (by_position + newcomers) / self.service_rate
        if discipline == "lcfs":
            return by_position / self._spare_rate
        present = (count + 1) * float(costs.sum())
        return (present + newcomers) / (self.service_rate + self._spare_rate)

    def _prices(self, holding: float | None, blocking: float | None) -> tuple[float, float]:
        if holding is None and blocking is None:
            return (0.0, 1.0) if self.capacity else (1.0, 0.0)
        return non_negative("holding", holding or 0.0), non_negative("blocking", blocking or 0.0)

    def _split(self, n: ArrayLike) -> tuple[Array, Array]:
        """Each count as a listed state, and the jobs beyond it."""
        counts = non_negative_array("n", n)
        if (counts % 1).any() or (self.capacity and (counts > self.capacity).any()):
            limit = f", at most the capacity of {self.capacity}" if self.capacity else ""
            raise InputError(f"n must be a whole number of jobs{limit}, not {n!r:.60}.")
        listed = np.minimum(counts, self._last)
        return listed.astype(int), counts - listed

    def _growth(self, holding: float) -> float:
        """What each job beyond the last state adds to the admission cost."""
        return 0.0 if self.capacity else holding / self._spare_rate

    def _differences(self, holding: float, blocking: float) -> Array:
        """The admission costs d_n, from λ d_n − μ_n d_(n−1) = (mean cost rate) − holding · n.

        μ_n is the departure rate. Going up multiplies an error by μ_n / λ and going down by its
        inverse, so the recursion runs from both ends to the likeliest state.
        """
        arrivals, departures = self.arrival_rate, self._departure_rates
        lost = arrivals * self.blocking_probability
        surplus = holding * (self.mean_number - self._states) + blocking * lost
        differences = np.zeros(self._last + 1)
        if self.capacity:
            differences[-1] = blocking
        else:
            # From s − 1 on, d_n rises by the same amount with each job; put that in at n = s.
            differences[-1] = (departures[-1] * self._growth(holding) - surplus[-1]) / (
                self._spare_rate
            )
        likeliest = int((departures[1:] < arrivals).sum())
        for n in range(likeliest):
            differences[n] = (surplus[n] + departures[n] * differences[n - 1]) / arrivals
        for n in range(self._last, likeliest, -1):
            differences[n - 1] = (arrivals * differences[n] - surplus[n]) / departures[n]
        return differences
