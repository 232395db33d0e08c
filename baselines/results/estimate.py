"""A mean with its interval."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

#: Outside this range, numbers are written with an exponent.
_SMALL, _LARGE = 1e-4, 1e9
#: An interval this small beside its mean is only rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Estimate:
    """A mean over replications and the half-width of its 95% interval, where there is one.

    Args:
        mean: None if there is none.
        ci95: the half-width; None if there is no interval.
        infinite: the true mean is infinite, so `mean` is only what this sample happened to give.
    """

    mean: float | None
    ci95: float | None = None
    infinite: bool = False

    @classmethod
    def of(cls, samples: ArrayLike) -> Self:
        """The mean with its Student interval.

        Args:
            samples: independent values, one from each replication.
        """
        from scipy.special import stdtrit

        values = np.asarray(samples, float)
        if not np.isfinite(values).all():
            return cls(None)
        if len(values) < 2:
            return cls(float(values[0]))
        # Scaling by a power of 2 is exact, and keeps the squares within range.
        exponent = math.frexp(np.abs(values).max())[1]
        deviation = np.ldexp(np.ldexp(values, -exponent).std(ddof=1), exponent)
        error = deviation / math.sqrt(len(values))
        return cls(float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error))

    def __str__(self) -> str:
        if self.infinite or self.mean is None:
            return "inf" if self.infinite else "-"
        mean, width = self.mean, self.ci95
        if not (width and _ROUNDING * abs(mean) < width < math.inf):
            return f"{mean:,.0f}" if 1e4 <= abs(mean) < _LARGE else f"{mean:.4g}"
        # Both are shown down to the second digit of the interval.
        decimals = 1 - math.floor(math.log10(width))
        if _SMALL <= max(abs(mean), width) < _LARGE and decimals <= 8:
            return f"{mean:,.{max(decimals, 0)}f} ± {width:,.{max(decimals, 0)}f}"
        digits = max(math.floor(math.log10(abs(mean) or width)) + decimals, 0)
        return f"{mean:.{digits}e} ± {width:.1e}"


def unless_infinite(found: Estimate, own: Estimate, other: Estimate) -> Estimate:
    """A difference or gap of `own` over `other`. None is defined over an infinite mean."""
    if other.infinite:
        return Estimate(None)
    return Estimate(None, infinite=True) if own.infinite else found


def as_percent(share: float, decimals: int, sign: str = "") -> str:
    """With more digits where those decimals would round it to 0, and an exponent if it is huge."""
    percent = 100 * share
    is_plain = not percent or 0.5 * 10**-decimals < abs(percent) < _LARGE
    return f"{percent:{sign}.{decimals}f}%" if is_plain else f"{percent:{sign}.2g}%"


def gap(costs: list[float], yardstick: list[float]) -> Estimate:
    """The ratio of the two means, less 1, with its interval by the delta method."""
    own, other = np.array(costs), np.array(yardstick)
    if not other.mean():
        return Estimate(None)
    ratio = own.mean() / other.mean()
    return Estimate.of(ratio - 1 + (own - ratio * other) / other.mean())
