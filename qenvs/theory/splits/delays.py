"""What a job of a given size can expect under a static policy, wherever it is sent."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from qenvs.checks import whole_number
from qenvs.errors import InputError
from qenvs.model.distributions import Array
from qenvs.model.scenario import Scenario
from qenvs.theory.queues import delays
from qenvs.theory.queues.server_analysis import ServerAnalysis
from qenvs.theory.splits.routing import build_routing, chances_by_size
from qenvs.theory.splits.split import Split


class Delays(NamedTuple):
    """Means for each size, given that the job is admitted."""

    response: Array
    waiting: Array
    slowdown: Array
    approximations: list[str]


def _checked_class(scenario: Scenario, job_class: Any) -> int:
    last = len(scenario.flows) - 1
    if (job_class is None and last) or whole_number("job_class", job_class or 0) > last:
        raise InputError(f"job_class is {job_class}. Give one from 0 to {last}.")
    return int(job_class or 0)


def delays_by_size(
    scenario: Scenario, split: Split, servers: Sequence[ServerAnalysis], size: Any, job_class: Any
) -> Delays:
    kind, sizes = _checked_class(scenario, job_class), delays.checked_sizes(size)
    chances = chances_by_size(build_routing(scenario, split), kind, sizes)
    admitted, response, service = np.zeros((3, *sizes.shape))
    reasons: list[str] = []
    for server, speed, chance in zip(servers, scenario.flows[kind].speeds, chances, strict=True):
        if not chance.any():
            continue
        x, weight = sizes / speed, chance * delays.admitted_share(server)
        # A size that never goes here must not meet an infinite mean.
        response = response + weight * np.where(weight > 0, delays.response_time(server, x), 0)
        admitted, service = admitted + weight, service + weight * x
        reasons += delays.size_approximations(server, x[chance > 0])
    waiting = np.maximum(response - service, 0) / admitted
    slowdown = response / admitted * scenario.total_speed / sizes
    return Delays(response / admitted, waiting, slowdown, reasons)
