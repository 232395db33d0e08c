"""Driving the engine with a compiled policy."""

from qenvs.engine.layout import Decide, System, World
from qenvs.engine.step import step_world
from qenvs.jit import Array, Struct, kernel


class Driver(Struct):
    system: System  #: as the policy is shown it
    decide: Decide


@kernel
def run(world: World, driver: Driver, env: int, jobs: int) -> int:
    """Take up to `jobs` steps, fewer if upkeep falls due, and return how many."""
    system, shown = world.system, driver.system
    for done in range(jobs):
        if system.needs_upkeep[0]:
            return done
        step_world(world, env, driver.decide(shown, env))
    return jobs


@kernel
def decide_all(driver: Driver, actions: Array) -> None:
    for env in range(len(actions)):
        actions[env] = driver.decide(driver.system, env)


@kernel
def step_all(world: World, actions: Array) -> None:
    for env in range(len(actions)):
        step_world(world, env, actions[env])
