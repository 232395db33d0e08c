"""What a setup delay does to a server that switches off as soon as it empties."""

from dataclasses import dataclass

from qenvs.model.distributions import Distribution


@dataclass(frozen=True)
class SetupDelay:
    """A setup time S at a server whose arrival instants (batches) have rate Λ."""

    time: Distribution
    instant_rate: float

    @property
    def arrivals_per_start(self) -> float:
        """N = 1 + ΛE[S]: the instant that starts the setup, and those that fall within it."""
        return 1 + self.instant_rate * self.time.moment()

    def extra_wait(self, power: int = 1) -> float:
        """σ_k = (E[S^k] + ΛE[S^(k+1)]/(k+1)) / N, the moments of the wait that setup adds."""
        within = self.instant_rate * self.time.moment(power + 1) / (power + 1)
        return (self.time.moment(power) + within) / self.arrivals_per_start

    def share_off(self, load: float) -> float:
        """P_off = (1 − ρ) / N."""
        return (1 - load) / self.arrivals_per_start

    def energy_rate(self, load: float, running: float, cycle: float) -> float:
        """Mean cost per unit time, at `running` per unit time on and `cycle` per switch-on."""
        off = self.share_off(load)
        return running * (1 - off) + cycle * self.instant_rate * off

    def energy_slope(self, running: float, cycle: float) -> float:
        """The value of those costs per unit of backlog: (e − Λκ) / N."""
        return (running - self.instant_rate * cycle) / self.arrivals_per_start
