"""Driving the engine with a compiled policy."""

from qenvs.engine.layout import Decide, System
from qenvs.engine.step import step
from qenvs.jit import Array, Struct, kernel


class Driver(Struct):
    system: System
    decide: Decide


@kernel
def run(driver: Driver, env: int, jobs: int) -> int:
    """Take up to `jobs` steps, fewer if upkeep falls due, and return how many."""
    system = driver.system
    for done in range(jobs):
        if system.needs_upkeep[0]:
            return done
        step(system, env, driver.decide(system, env))
    return jobs


@kernel
def decide_all(driver: Driver, actions: Array) -> None:
    for env in range(len(actions)):
        actions[env] = driver.decide(driver.system, env)


@kernel
def step_all(system: System, actions: Array) -> None:
    for env in range(len(actions)):
        step(system, env, actions[env])
