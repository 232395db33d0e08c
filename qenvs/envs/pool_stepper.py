"""A step of the autoscaling envs: resize each pool, play out its interval, and report."""

from typing import Annotated

import numpy as np

from qenvs.engine.layout import World
from qenvs.engine.pools import Farm, play, resize
from qenvs.engine.step import has_ended
from qenvs.envs.pool_view import PoolObserver, observe_pool
from qenvs.envs.stepper import (
    REWARD,
    SPAN,
    TERMINATED,
    TRUNCATED,
    has_valid_actions,
    note_power,
    report_costs,
    report_power,
)
from qenvs.jit import Array, FloatTable, Ints, IntTable, Struct, kernel

_ANY_NUMBER = 2**62


class PoolStepper(Struct):
    """The fields that it shares with `Stepper` mean the same. The report's last row is the jobs."""

    world: World
    farm: Farm
    observer: PoolObserver
    actions: IntTable
    action_sizes: Ints
    observations: Annotated[Array, np.float32, 2]
    report: FloatTable
    ends: Annotated[Array, np.int8, 1]
    components: Ints
    max_jobs: int
    max_steps: int
    reward_scale: float


@kernel
def begin_intervals(stepper: PoolStepper) -> bool:
    """False, with nothing changed, if an action is out of range."""
    if not has_valid_actions(stepper):
        return False
    for env in range(len(stepper.ends)):
        if not stepper.ends[env]:
            stepper.report[SPAN, env] = stepper.world.system.tallies[env].elapsed
            note_power(stepper, env)
            resize(stepper.farm, env, stepper.actions[env, 0] + 1)
    return True


@kernel
def play_intervals(stepper: PoolStepper) -> bool:
    """True if some env has stopped for upkeep, after which this must be called again."""
    flag, has_stopped = stepper.world.system.needs_upkeep, False
    for env in range(len(stepper.ends)):
        play(stepper.farm, env, _ANY_NUMBER)
        has_stopped, flag[0] = has_stopped or flag[0], False  # the other envs need not wait
    flag[0] = has_stopped
    return has_stopped


@kernel
def end_intervals(stepper: PoolStepper) -> int:
    """The envs' ends, joined."""
    system, report, result = stepper.world.system, stepper.report, 0
    for env in range(len(stepper.ends)):
        if stepper.ends[env]:
            report[:, env] = 0.0
            continue
        pool, jobs = system.pools[env], system.arrivals[env].serial
        report[SPAN, env] = system.tallies[env].elapsed - report[SPAN, env]
        report_power(stepper, env)
        report[REWARD, env] = -stepper.reward_scale * report_costs(stepper, env)
        report[len(report) - 1, env] = jobs - pool.jobs_before
        is_over = jobs >= stepper.max_jobs or pool.decisions >= stepper.max_steps
        stepper.ends[env] = TERMINATED if has_ended(system, env) else TRUNCATED * is_over
        result |= stepper.ends[env]
        observe_pool(stepper.observer, stepper.world.seen, env, stepper.observations[env])
    return result
