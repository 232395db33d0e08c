"""An agent that adds a small network's score for each server to what a built-in policy thinks."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from qenvs.baselines.agents.cues import (
    ADVISER,
    CUES,
    GETS_JOB,
    START,
    Cues,
    build_cues,
    compressed,
    fill_cues,
    fill_limited_cues,
    survey,
    unlikeness,
)
from qenvs.baselines.agents.layers import SingleTable, Stack, build_stack, forward
from qenvs.baselines.agents.saved import Guides, Network, Weights
from qenvs.engine.choice import is_open, lose_or, wins_tie
from qenvs.engine.layout import Decide, System
from qenvs.engine.policy import Policy
from qenvs.engine.power import stays_on_by_timer
from qenvs.errors import NotApplicableError
from qenvs.jit import Callback, Floats, Struct, apart, inline, kernel
from qenvs.model.scenario import Scenario

#: The network's outputs for a server: against sending the job there, for losing the job if that
#: is the best place, and for staying on.
AVOID, LOSE, STAY_ON, OUTPUTS = range(4)
#: Keeps a guide's own choice ahead of the servers that tie with it.
_LEAST_MARGIN = 1e-6
_GREATEST_MARGIN = 8.0
#: For a guide's yes or no, and the most for a choice without prices. A search's first steps can
#: cross it.
_PLAIN_MARGIN = 0.25


class Counsel(Struct):
    decide: Decide
    prices: Floats  #: where it leaves each action's cost; empty if it only chooses


class Guided(Struct):
    start: Counsel
    adviser: Counsel
    cues: Cues
    embed: Stack
    head: Stack
    inputs: int
    dispatches: bool
    idle_limits: Floats  #: [server]: the start's switch-off rules; empty unless the agent switches
    outputs: SingleTable  #: scratch, [server]


def guided_network(hidden: tuple[int, ...], inputs: int) -> Network:
    return Network(kind="guided", hidden=hidden, inputs=inputs, outputs=OUTPUTS)


@inline
def _margin(
    data: Guided, counsel: Counsel, system: System, env: int, choice: int, index: int
) -> float:
    """With no prices, a server counts as dearer the less it is like the one that was chosen."""
    if index == choice:
        return 0.0
    if not len(counsel.prices):
        apart_by = unlikeness(data.cues, system, env, index, min(choice, system.num_servers - 1))
        return max(_PLAIN_MARGIN * min(compressed(apart_by), 1.0), _LEAST_MARGIN)
    extra = (counsel.prices[index] - counsel.prices[choice]) * data.cues.per_cost
    return max(compressed(extra), _LEAST_MARGIN) if extra < math.inf else _GREATEST_MARGIN


@apart
def _score(
    data: Guided, system: System, env: int, index: int, start: int, advice: int, gets_job: bool
) -> None:
    embed, head = data.embed, data.head
    fill_cues(data.cues, system, env, index, embed.signals)
    if data.inputs > CUES:
        fill_limited_cues(data.cues, system, env, index, embed.signals)
    embed.signals[START] = _margin(data, data.start, system, env, start, index)
    embed.signals[ADVISER] = 0.0
    if data.adviser.decide.is_set:
        embed.signals[ADVISER] = _margin(data, data.adviser, system, env, advice, index)
    embed.signals[GETS_JOB] = gets_job
    forward(embed)
    for at in range(data.inputs):
        head.signals[at] = embed.signals[at]
    for at in range(embed.width):
        head.signals[data.inputs + at] = embed.signals[embed.output + at]
    forward(head)
    for at in range(OUTPUTS):
        data.outputs[index, at] = head.signals[head.output + at]
    data.outputs[index, AVOID] += embed.signals[START]


@inline
def _overrules(is_so: bool, score: float) -> bool:
    """The start's yes or no, unless the score goes against it by more than the margin."""
    return score + (_PLAIN_MARGIN if is_so else -_PLAIN_MARGIN) > 0


@inline
def _place(data: Guided, system: System, env: int, start: int) -> int:
    best, lowest = start, math.inf
    for index in range(system.num_servers):
        score = data.outputs[index, AVOID]
        is_better = score < lowest or (score == lowest and wins_tie(system, env, index, best))
        if is_better and is_open(system, env, index):
            best, lowest = index, score
    if not system.is_restricted or lowest == math.inf:
        return best
    would_lose = start == system.num_servers or not is_open(system, env, start)
    return lose_or(system, env, best) if _overrules(would_lose, data.outputs[best, LOSE]) else best


@inline
def _switch(data: Guided, system: System, env: int) -> None:
    for index in range(system.num_servers):
        server, limit = system.servers[env, index], data.idle_limits[index]
        by_rule = stays_on_by_timer(limit, server.power, server.idle_time)
        system.stay_on[env, index] = _overrules(by_rule, data.outputs[index, STAY_ON])


@kernel
def choose_guided(data: Guided, system: System, env: int) -> int:
    start = data.start.decide(system, env)
    advice = data.adviser.decide(system, env) if data.adviser.decide.is_set else start
    survey(data.cues, system, env)
    for index in range(system.num_servers):
        _score(data, system, env, index, start, advice, False)
    action = _place(data, system, env, start) if data.dispatches else start
    if len(data.idle_limits):
        if action < system.num_servers:
            _score(data, system, env, action, start, advice, True)
        _switch(data, system, env)
    return action


def _counsel(guide: Policy | None, system: System) -> Counsel:
    if guide is None:
        return Counsel(decide=None, prices=np.zeros(0))
    decide = guide.bind(system)
    prices = attrgetter(guide.prices)(decide.data) if guide.prices else np.zeros(0)
    return Counsel(decide=decide, prices=prices)


@dataclass(frozen=True, eq=False, kw_only=True)
class GuidedPolicy(Policy):
    weights: Weights = field(repr=False)
    start: Policy = field(repr=False)
    adviser: Policy | None = field(repr=False)
    dispatches: bool = field(repr=False)

    def bind(self, system: System) -> Callback:
        ruled = self.start.scenario.each_server if self.switches else ()
        data = Guided(
            start=_counsel(self.start, system),
            adviser=_counsel(self.adviser, system),
            cues=build_cues(self.scenario),
            embed=build_stack(self.weights, "embed"),
            head=build_stack(self.weights, "head"),
            inputs=self.weights["embed.0.weight"].shape[1],
            dispatches=self.dispatches,
            idle_limits=np.array([server.idle_limit for server in ruled], float),
            outputs=np.zeros((system.num_servers, OUTPUTS), np.float32),
        )
        return Callback(choose_guided, data)


def check_guide(policy: Policy) -> None:
    does_more = policy.switches or policy.pool_dispatch or policy.reorders
    if policy.callback is None or policy.has_memory or does_more or policy.is_oracle:
        raise NotApplicableError(
            f"{policy.name} cannot guide an agent, which needs a compiled rule that keeps no "
            "memory, is no oracle and only places jobs. Use one such as lookahead or lwl."
        )


def guide_policies(
    guides: Guides, scenario: Scenario, make_policy: Callable[..., Policy]
) -> dict[str, Policy | None]:
    """Made for the servers as the start's switch-off rules leave them."""
    ruled = scenario.with_switch_off(guides.switch_off) if guides.switch_off else scenario
    named = {"start": guides.start, "adviser": guides.adviser}
    return {
        role: make_policy(guide.name, ruled, **guide.options) if guide else None
        for role, guide in named.items()
    }
