"""Switching servers on and off."""

import math
from typing import Any

from qenvs.engine.layout import (
    BUSY,
    IDLE,
    OFF,
    ON_TIME,
    SETUP,
    SWITCH_OFF,
    SWITCH_ON,
    Server,
    System,
)
from qenvs.jit import apart, inline
from qenvs.jit.hints import rarely


@apart
def depth_of(system: System, server: Server, index: int) -> int:
    """How deep an off server sleeps by now: 0 at first."""
    depth, depths = 0, system.depths[index]
    while depth < len(depths) and depths[depth].after <= server.idle_time * (1 + ON_TIME):
        depth += 1
    return depth


@inline
def mean_setup(system: System, server: Server, index: int) -> float:
    """Of an off server, if it began one now."""
    depth = depth_of(system, server, index) if rarely(system.has_sleep_rules) else 0
    return system.depths[index, depth - 1].setup if depth else system.specs[index].mean_setup


@inline
def start_setup(system: System, env: int, index: int, server: Server) -> None:
    spec = system.specs[index]
    server.setup_left = mean_setup(system, server, index)
    if spec.random_setup and not (system.has_sleep_rules and depth_of(system, server, index)):
        draws = system.feed.setups.shape[2]
        server.setup_left = system.feed.setups[env, index, server.setups_used % draws]
        server.setups_used += 1
        system.needs_upkeep[0] |= server.setups_used == draws
    server.power = SETUP
    server.switch_ons += 1
    system.ledger[env, SWITCH_ON] += spec.switch_on


@inline
def become_ready(server: Server) -> None:
    server.setup_left = server.idle_time = 0.0
    server.power = BUSY if server.count else IDLE


@inline
def wake(system: System, env: int, index: int, server: Server) -> None:
    start_setup(system, env, index, server)
    if server.setup_left == 0:
        become_ready(server)


@inline
def switch_off(system: System, env: int, index: int, server: Server) -> None:
    server.power, server.idle_time = OFF, 0.0
    system.ledger[env, SWITCH_OFF] += system.specs[index].switch_off


@inline
def obey_stay_on(system: System, env: int) -> None:
    """Until the next arrival each server is to be on, or to be off whenever it is idle."""
    for index in range(system.num_servers):
        server = system.servers[env, index]
        server.idle_limit = math.inf if system.stay_on[env, index] else 0.0
        if system.stay_on[env, index] and server.power == OFF:
            start_setup(system, env, index, server)


@inline
def stays_on_by_timer(limit: Any, power: Any, idle_time: Any) -> Any:
    """A switch-off rule as a choice of `stay_on`. It takes numbers, or arrays of them."""
    return (limit == math.inf) | ((idle_time * (power == IDLE) < limit) & (power != OFF))
