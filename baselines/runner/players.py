"""What steps a simulator under a policy."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from qenvs.engine.cases import OF_RUNS
from qenvs.engine.fleets import run_fleet
from qenvs.engine.loop import run, step_all
from qenvs.engine.policy import Policy
from qenvs.engine.pools import play, resize, run_scaled
from qenvs.engine.simulator import Simulator
from qenvs.jit import Array, narrowest


class Player:
    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self.system = simulator, simulator.system

    def begin(self, seeds: Sequence[int]) -> None:
        """Each env has just been started from its seed."""

    def decide(self) -> Array:
        """[env]: the engine's actions, with any switching left in `system.stay_on`."""
        raise NotImplementedError

    def steps(self, jobs: int) -> int:
        """Step every env up to `jobs` times, fewer if upkeep falls due, and return how many."""
        if self.simulator.farm:
            return self._intervals(jobs)
        for done in range(jobs):
            if self.system.needs_upkeep[0]:
                return done
            step_all(self.simulator.world, self.decide())
        return jobs

    def _intervals(self, jobs: int) -> int:
        """Likewise in a lone env with a pool, whose sizes `decide` gives."""
        farm, is_due, left = self.simulator.farm, self.system.pools["is_due"], jobs
        while left and not self.system.needs_upkeep[0]:
            if is_due[0]:
                resize(farm, 0, self.decide()[0] + 1)
            left -= play(farm, 0, left)
        return jobs - left


@dataclass(frozen=True, eq=False, kw_only=True)
class PythonPolicy(Policy):
    """A policy with no kernel. It stays on the calling thread, as it may not be thread-safe."""

    runs_at_once: int = field(default=1, repr=False)

    def player(self, simulator: Simulator, from_empty: bool) -> Player:
        raise NotImplementedError


class Compiled(Player):
    def __init__(self, simulator: Simulator, policy: Policy) -> None:
        super().__init__(simulator)
        self.driver = simulator.driver(policy)
        self._run = narrowest(run, OF_RUNS, simulator.world)
        self._run_fleet: Any = simulator.fleet and narrowest(run_fleet, OF_RUNS, simulator.fleet)

    def steps(self, jobs: int) -> int:
        simulator = self.simulator
        if simulator.farm:
            return run_scaled(simulator.farm, self.driver, 0, jobs)
        if simulator.fleet is None:
            return self._run(simulator.world, self.driver, 0, jobs)
        done = self._run_fleet(simulator.fleet, 0, jobs)
        if done < jobs and not self.system.needs_upkeep[0]:  # the last job, which drains them all
            simulator.settle()
            done += self._run(simulator.world, self.driver, 0, 1)
        return done


class _CompiledInStep(Player):
    def __init__(self, simulator: Simulator, policy: Policy) -> None:
        super().__init__(simulator)
        self._actor = policy.actor(simulator.shown_to(policy))

    def decide(self) -> Array:
        return self._actor()


def player_for(policy: Policy, simulator: Simulator, from_empty: bool) -> Player:
    """`from_empty` is false if the caller will write a state of its own into the simulator."""
    if isinstance(policy, PythonPolicy):
        return policy.player(simulator, from_empty)
    return (Compiled if simulator.num_envs == 1 else _CompiledInStep)(simulator, policy)


def runs_at_once(policy: Policy, otherwise: int = 1) -> int:
    return policy.runs_at_once if isinstance(policy, PythonPolicy) else otherwise
