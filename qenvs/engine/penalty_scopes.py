"""Which jobs pay each penalty, and how many times over."""

from typing import NamedTuple

import numpy as np

from qenvs.engine.layout import Job, Scopes, System
from qenvs.jit import inline
from qenvs.model.scenario import Scenario


class Payer(NamedTuple):
    """All that a penalty's scope asks of a job."""

    server: int
    job_class: int
    position: int  #: in its batch


def penalty_scopes(scenario: Scenario) -> Scopes:
    penalties, names = scenario.costs.penalties, [flow.name for flow in scenario.flows]
    longest = max((len(own.position_factors or ()) for own in penalties), default=0)
    servers, classes, positions = (
        np.zeros((len(penalties), width))
        for width in (scenario.num_servers, len(names), longest + 1)
    )
    for row, penalty in enumerate(penalties):
        servers[row] = [penalty.is_paid_at(index) for index in range(scenario.num_servers)]
        classes[row] = [penalty.is_paid_by(name) for name in names]
        positions[row] = penalty.factors_up_to(longest + 1)
    return Scopes(by_server=servers, by_class=classes, by_position=positions)


@inline
def queued_payer(job: Job, index: int) -> Payer:
    return Payer(index, int(np.int64(job.job_class)), int(np.int64(job.position)))


@inline
def arriving_payer(system: System, env: int, index: int) -> Payer:
    return Payer(index, system.arrivals[env].job_class, system.arrivals[env].position)


@inline
def scope_factor(scopes: Scopes, penalty: int, payer: Payer) -> float:
    factor = scopes.by_position[penalty, min(payer.position, scopes.by_position.shape[1] - 1)]
    return (
        factor * scopes.by_server[penalty, payer.server] * scopes.by_class[penalty, payer.job_class]
    )
