"""What the theory needs to know of a non-negative random variable: its partial moments."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


class Distribution(ABC):
    """A law on [0, ∞). Everything follows from `primitive`."""

    @abstractmethod
    def primitive(self, power: float, x: Array) -> Array:
        """Any antiderivative of t^power dF(t), right-continuous; ∓inf where it diverges."""

    def atoms(self) -> tuple[Array, Array]:
        """The values that have positive probability, ascending, and their probabilities."""
        return np.empty(0), np.empty(0)

    @property
    def is_discrete(self) -> bool:
        return bool(self.atoms()[1].sum() > 1 - 1e-9)

    @property
    def is_exponential(self) -> bool:
        return False

    @property
    def is_fixed(self) -> bool:
        return self.is_discrete and len(self.atoms()[0]) == 1

    def partial_moment(
        self, power: float, low: ArrayLike = -1.0, high: ArrayLike = math.inf
    ) -> Array:
        """E[X^power; low < X ≤ high]."""
        start, end = np.asarray(low, float), np.asarray(high, float)
        with np.errstate(all="ignore"):
            upper, lower = self.primitive(power, end), self.primitive(power, start)
            return np.where(upper > lower, upper - lower, 0.0)

    def moment(self, power: float = 1) -> float:
        """E[X^power], which may be infinite."""
        return float(self.partial_moment(power))

    def cdf(self, x: ArrayLike) -> Array:
        return self.partial_moment(0, high=x)

    def quantile(self, share: ArrayLike, power: float = 0) -> Array:
        """The least x at which E[X^power; X ≤ x] reaches this share of E[X^power]."""
        target = np.asarray(share, float) * self.moment(power)
        # Positive floats sort as their bits do, so bisecting the bits lands exactly on atoms.
        below = np.full(target.shape, -1, np.int64)
        above = np.full(target.shape, np.float64(1e300).view(np.int64))
        while (above - below > 1).any():
            middle = above - (above - below) // 2
            mass = self.partial_moment(power, high=np.asarray(middle).view(np.float64))
            reached = (mass >= target) & (mass > 0)
            below, above = np.where(reached, below, middle), np.where(reached, middle, above)
        return above.view(np.float64)

    def divided_by(self, speed: float) -> "Distribution":
        """The law of X / speed."""
        return self if speed == 1 else _Scaled(self, speed)

    def between(self, low: float, high: float) -> "Distribution":
        """The law of X given that its rank F(X) lies in (low, high]. This can split an atom."""
        return self if (low, high) == (0, 1) else _Slice(self, low, high)


class Atoms(Distribution):
    """Finitely many values, with probabilities in proportion to `weights`."""

    def __init__(self, values: ArrayLike, weights: ArrayLike = 1.0) -> None:
        distinct, position = np.unique(np.asarray(values, float), return_inverse=True)
        mass = np.bincount(position, np.broadcast_to(weights, position.shape))
        self._values, self._probabilities = distinct[mass > 0], mass[mass > 0] / mass.sum()
        self._sums: dict[float, Array] = {}

    def atoms(self) -> tuple[Array, Array]:
        return self._values, self._probabilities

    def primitive(self, power: float, x: Array) -> Array:
        if power not in self._sums:
            terms = self._probabilities * self._values**power
            self._sums[power] = np.concatenate([[0.0], np.cumsum(terms)])
        return self._sums[power][np.searchsorted(self._values, x, side="right")]

    def divided_by(self, speed: float) -> Distribution:
        # The same division as in the engine, so that a waiting job sits exactly on its atom.
        return Atoms(self._values / speed, self._probabilities)

    def between(self, low: float, high: float) -> Distribution:
        ranks = np.concatenate([[0.0], np.cumsum(self._probabilities)])
        return Atoms(self._values, np.diff(np.clip(ranks, low, high)))


class Mixture(Distribution):
    """One of `parts`, chosen with probability in proportion to `weights`."""

    def __init__(self, parts: Sequence[Distribution], weights: Sequence[float]) -> None:
        total = sum(weights)
        self._parts = [(p, w / total) for p, w in zip(parts, weights, strict=True) if w > 0]

    def primitive(self, power: float, x: Array) -> Array:
        return np.sum([share * part.primitive(power, x) for part, share in self._parts], axis=0)

    def atoms(self) -> tuple[Array, Array]:
        values = np.concatenate([part.atoms()[0] for part, _ in self._parts])
        masses = np.concatenate([share * part.atoms()[1] for part, share in self._parts])
        distinct, position = np.unique(values, return_inverse=True)
        return distinct, np.bincount(position, masses).astype(float)

    @property
    def is_exponential(self) -> bool:
        mean = self.moment()
        return all(p.is_exponential and math.isclose(p.moment(), mean) for p, _ in self._parts)

    def divided_by(self, speed: float) -> Distribution:
        parts, shares = zip(*self._parts, strict=True)
        return Mixture([part.divided_by(speed) for part in parts], shares)

    def between(self, low: float, high: float) -> Distribution:
        if self.is_discrete:
            return Atoms(*self.atoms()).between(low, high)
        return super().between(low, high)


class _Scaled(Distribution):
    def __init__(self, law: Distribution, speed: float) -> None:
        self._law, self._speed = law, speed

    def primitive(self, power: float, x: Array) -> Array:
        return self._law.primitive(power, x * self._speed) / self._speed**power

    def atoms(self) -> tuple[Array, Array]:
        values, probabilities = self._law.atoms()
        return values / self._speed, probabilities

    @property
    def is_exponential(self) -> bool:
        return self._law.is_exponential


class _Slice(Distribution):
    def __init__(self, law: Distribution, low: float, high: float) -> None:
        self._law, self._low, self._high = law, low, high
        self._start = float(law.quantile(low)) if low > 0 else 0.0
        self._end = float(law.quantile(high)) if high < 1 else math.inf

    def primitive(self, power: float, x: Array) -> Array:
        inside = np.clip(x, self._start, self._end)
        total = self._law.primitive(power, inside)
        # Take off the parts of the two boundary atoms that belong to the neighbours.
        if self._low > 0:
            kept = self._law.cdf(self._start) - self._low
            total = total - (x < self._start) * kept * self._start**power
        if self._high < 1:
            given_away = self._law.cdf(self._end) - self._high
            total = total - (x >= self._end) * given_away * self._end**power
        return total / (self._high - self._low)

    def atoms(self) -> tuple[Array, Array]:
        values, probabilities = self._law.atoms()
        top = self._law.cdf(values)
        ends = np.clip([top - probabilities, top], self._low, self._high)
        kept = (ends[1] - ends[0]) / (self._high - self._low)
        return values[kept > 0], kept[kept > 0]
