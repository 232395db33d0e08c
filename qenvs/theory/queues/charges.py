"""The penalties and the backlog function that fall on one server's stream."""

from dataclasses import replace

from qenvs.model.distributions import Atoms
from qenvs.model.scenario import Scenario
from qenvs.theory.batches.charges import Charge, charge_of
from qenvs.theory.batches.sizes import size_probabilities
from qenvs.theory.queues.streams import Stream


def penalty_charges(scenario: Scenario, index: int, stream: Stream) -> list[Charge]:
    if not (scenario.costs.penalties and stream.parts):
        return []
    sizes = size_probabilities(scenario.batch.distribution if scenario.batch else Atoms([1.0]))
    found = []
    for penalty in scenario.costs.penalties:
        payers = Stream(tuple(part for part in stream.parts if penalty.is_paid_by(part.job_class)))
        if not (penalty.is_paid_at(index) and payers.parts):
            continue
        charge = charge_of(penalty, sizes, stream.kept)
        if len(payers.parts) < len(stream.parts):
            weight = charge.weight * payers.rate / stream.rate
            charge = replace(charge, weight=weight, time=payers.time)
        found.append(charge)
    return found


def charges_at(scenario: Scenario, index: int, stream: Stream) -> list[Charge]:
    function = scenario.each_server[index].costs.backlog_function
    return penalty_charges(scenario, index, stream) + ([Charge(function)] if function else [])
