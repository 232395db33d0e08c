"""Driving the engine with a compiled policy."""

from qenvs.engine.layout import Decide, System, World
from qenvs.engine.step import step, step_world
from qenvs.jit import Array, Struct, kernel


class Driver(Struct):
    system: System  #: as the policy is shown it
    decide: Decide


@kernel
def run(world: World, driver: Driver, env: int, jobs: int) -> int:
    """Take up to `jobs` steps, fewer if upkeep falls due, and return how many."""
    system, shown, is_informed = world.system, driver.system, world.is_informed
    for done in range(jobs):
        if system.needs_upkeep[0]:
            return done
        action = driver.decide(shown, env)
        if is_informed:
            step(system, env, action)
        else:
            world.limited_step(env, action)
    return jobs


@kernel
def decide_all(driver: Driver, actions: Array) -> None:
    for env in range(len(actions)):
        actions[env] = driver.decide(driver.system, env)


@kernel
def step_all(world: World, actions: Array) -> None:
    for env in range(len(actions)):
        step_world(world, env, actions[env])
