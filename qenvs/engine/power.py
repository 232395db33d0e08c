"""Switching servers on and off."""

import math

from qenvs.engine.layout import BUSY, IDLE, OFF, SETUP, SWITCH_OFF, SWITCH_ON, Server, System
from qenvs.jit import inline


@inline
def start_setup(system: System, env: int, index: int, server: Server) -> None:
    spec = system.specs[index]
    server.setup_left = spec.mean_setup
    if spec.random_setup:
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
def switch_off(system: System, env: int, index: int, server: Server) -> None:
    server.power = OFF
    system.ledger[env, SWITCH_OFF] += system.specs[index].switch_off


@inline
def obey_stay_on(system: System, env: int) -> None:
    """Until the next arrival each server is to be on, or to be off whenever it is idle."""
    for index in range(system.num_servers):
        server = system.servers[env, index]
        server.idle_limit = math.inf if system.stay_on[env, index] else 0.0
        if system.stay_on[env, index] and server.power == OFF:
            start_setup(system, env, index, server)
