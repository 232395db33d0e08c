"""Arrivals whose rate rises and falls in a cycle."""

from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from qenvs.errors import InputError
from qenvs.model.arrivals import Arrivals
from qenvs.model.distributions import Array
from qenvs.model.draws import Draws, in_blocks
from qenvs.spec import From, NonNegative, Positive, converted


class Periodic(Arrivals):
    """Poisson arrivals whose rate follows a cycle. The scenario's load is the mean over one."""

    #: The length of the cycle. Each episode begins one.
    period: Positive

    @property
    def own_rate(self) -> None:
        return None

    @property
    def variability(self) -> float:
        return 1.0

    @property
    @abstractmethod
    def peak(self) -> float:
        """The highest rate, over the mean."""

    @property
    def start(self) -> float:
        """When the first job arrives: as soon as the rate is above 0."""
        return 0.0


class Sinusoid(Periodic):
    """At time t the rate is its mean times 1 + `amplitude` × sin(2πt / `period`)."""

    process: Literal["sinusoid"] = "sinusoid"
    #: From 0 to 1.
    amplitude: NonNegative

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.amplitude > 1:
            raise InputError(
                f"amplitude is a share of the mean rate, so {self.amplitude:g} would make the "
                "rate negative. Give at most 1."
            )
        return self

    @property
    def peak(self) -> float:
        return 1 + self.amplitude

    def gaps(self, generator: Generator, rate: float) -> Draws:
        return in_blocks(_Thinning(self, rate), generator)


class _Thinning:
    """Draws arrivals at the peak rate, and keeps each with the share of it that holds then."""

    def __init__(self, process: Sinusoid, rate: float) -> None:
        self._process, self._rate, self._now, self._waited = process, rate, 0.0, 0.0

    def sample(self, generator: Generator, count: int) -> Array:
        process = self._process
        times = np.cumsum(generator.standard_exponential(count)) / (self._rate * process.peak)
        rates = 1 + process.amplitude * np.sin(2 * np.pi * (self._now + times) / process.period)
        kept = np.append(-self._waited, times[generator.random(count) * process.peak < rates])
        self._now, self._waited = (self._now + times[-1]) % process.period, times[-1] - kept[-1]
        return np.diff(kept)


class Profile(Periodic):
    """Each of `rates` lasts an equal part of the period. Only their proportions count."""

    process: Literal["profile"] = "profile"
    #: Such as the 24 hourly counts of a day.
    rates: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=10**6)] = converted(
        converter=From[Iterable[float]]
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not any(self.rates):
            raise InputError("rates must not all be 0.")
        return self

    @cached_property
    def relative_rates(self) -> Array:
        """The rates over their mean."""
        shrunk = np.array(self.rates) / max(self.rates)
        return shrunk / shrunk.mean()

    @property
    def peak(self) -> float:
        return float(self.relative_rates.max())

    @property
    def start(self) -> float:
        return self.period * int(np.flatnonzero(self.rates)[0]) / len(self.rates)

    def gaps(self, generator: Generator, rate: float) -> Draws:
        return in_blocks(_Warping(self, rate), generator)


class _Warping:
    """Draws steady arrivals on a clock that runs as fast as the rate, and reads off true times."""

    def __init__(self, process: Profile, rate: float) -> None:
        parts = np.flatnonzero(process.rates)
        width, self._rates = process.period / len(process.rates), process.relative_rates[parts]
        self._starts, self._clocks = parts * width, (np.cumsum(self._rates) - self._rates) * width
        self._period, self._rate, self._clock = process.period, rate, 0.0

    def sample(self, generator: Generator, count: int) -> Array:
        gaps = generator.standard_exponential(count) / self._rate
        cycles, clocks = np.divmod(np.cumsum(np.append(self._clock, gaps)), self._period)
        part, self._clock = np.searchsorted(self._clocks, clocks, "right") - 1, clocks[-1]
        within = self._starts[part] + (clocks - self._clocks[part]) / self._rates[part]
        return np.maximum(np.diff(cycles) * self._period + np.diff(within), 0.0)
