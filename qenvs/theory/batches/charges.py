"""A cost as one queue meets it: who pays it there, and which price computes it."""

from dataclasses import dataclass, replace

import numpy as np

from qenvs.model.backlog_costs import BacklogCost
from qenvs.model.costs import CustomPenalty, Deadline, Penalty, Power, Saturating
from qenvs.model.distributions import Array, Distribution
from qenvs.theory.batches.custom import BacklogPrice, CustomPrice
from qenvs.theory.batches.prices import DeadlinePrice, PowerPrice, Price, SaturatingPrice
from qenvs.theory.batches.sizes import ahead_probabilities, thinned
from qenvs.theory.batches.waits import BatchModel


@dataclass(frozen=True, eq=False)
class Charge:
    cost: Penalty | BacklogCost
    weight: float = 1.0  #: on average over all the queue's jobs, those that do not pay included
    time: Distribution | None = None  #: as `BatchModel.payer_time`
    ahead: Array | None = None  #: as `BatchModel.payer_ahead`


def charge_of(penalty: Penalty, size_probabilities: Array, kept: float = 1.0) -> Charge:
    """For batches of these sizes, of which each other job joins a payer with probability `kept`.

    A job at position i then has Binomial(i, kept) jobs of its batch ahead of it.
    """
    if penalty.position_factors is None:
        return Charge(penalty, penalty.weight)
    chances = ahead_probabilities(size_probabilities)
    paid = chances * np.array(penalty.factors_up_to(len(chances)))
    share = float(paid.sum())
    ahead = thinned(paid / share, kept) if share else None
    return Charge(penalty, penalty.weight * share, ahead=ahead)


def price_of(model: BatchModel, charge: Charge) -> Price:
    cost, model = charge.cost, replace(model, payer_time=charge.time, payer_ahead=charge.ahead)
    if isinstance(cost, Power):
        return PowerPrice(model, cost.exponent, cost.of)
    if isinstance(cost, Saturating):
        return SaturatingPrice(model, cost.theta, cost.of)
    if isinstance(cost, Deadline):
        return DeadlinePrice(model, cost.deadline, cost.of)
    if isinstance(cost, BacklogCost):
        return BacklogPrice(model, cost)
    assert isinstance(cost, CustomPenalty)
    return CustomPrice(model, cost)
