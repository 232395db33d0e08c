"""A mean with its interval."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Estimate:
    """A mean over replications and the half-width of its 95% interval, where there is one."""

    mean: float | None
    ci95: float | None = None
    #: The true mean is infinite, so `mean` is only what this sample happened to give.
    infinite: bool = False

    @classmethod
    def of(cls, samples: ArrayLike) -> Self:
        from scipy.special import stdtrit

        values = np.asarray(samples, float)
        if not np.isfinite(values).all():
            return cls(None)
        if len(values) < 2:
            return cls(float(values[0]))
        error = values.std(ddof=1) / math.sqrt(len(values))
        return cls(float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * error))

    def __str__(self) -> str:
        if self.infinite or self.mean is None:
            return "inf" if self.infinite else "-"
        if not self.ci95:
            return f"{self.mean:.4g}" if abs(self.mean) < 1e4 else f"{self.mean:,.0f}"
        digits = min(max(1 - math.floor(math.log10(self.ci95)), 0), 8)
        return f"{self.mean:,.{digits}f} ± {self.ci95:,.{digits}f}"


def gap(costs: list[float], yardstick: list[float]) -> Estimate:
    """The ratio of the two means, less 1, with its interval by the delta method."""
    own, other = np.array(costs), np.array(yardstick)
    if not other.mean():
        return Estimate(None)
    ratio = own.mean() / other.mean()
    return Estimate.of(ratio - 1 + (own - ratio * other) / other.mean())
