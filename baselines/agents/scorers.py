"""Agents that score every choice from an observation, and take the best of each part."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from qenvs.baselines.agents.layers import Singles, SingleTable, Stack, build_stack, forward
from qenvs.baselines.agents.saved import Network, Weights
from qenvs.baselines.agents.viewer import Viewer, ViewingPolicy, commit, look, viewer_for
from qenvs.engine.layout import Decide, System
from qenvs.engine.step import is_ineligible
from qenvs.envs.view import Interface
from qenvs.jit import Callback, Nothing, Signature, Struct, inline, kernel
from qenvs.model.scenario import Scenario

#: What a set network gives for each server. Refusal's score is the mean over the servers.
SEND, TURN_OFF, STAY_ON, REFUSE = range(4)


def network_for(interface: Interface, kind: str, hidden: tuple[int, ...]) -> Network:
    if kind == "mlp":
        inputs, outputs = len(interface.names), int(interface.action_sizes.sum())
    else:
        inputs, outputs = len(interface.job_entries) + len(interface.server_entries) + 1, 4
    return Network(kind=kind, hidden=hidden, inputs=inputs, outputs=outputs)


def relative_speeds(scenario: Scenario) -> Singles:
    """The logarithm of each server's speed over the mean: 0 where all are alike."""
    return np.log(scenario.speeds / scenario.speeds.mean()).astype(np.float32)


class Flat(Struct):
    observation: Singles
    scores: Singles
    head: Stack


class Pooled(Struct):
    observation: Singles
    scores: Singles
    embed: Stack
    head: Stack
    speeds: Singles
    codes: SingleTable  #: scratch, [server]
    job_entries: int
    choices: int  #: of server; 0 if the agent only switches
    switches: bool


class Scorer(Struct):
    viewer: Viewer
    scores: Singles  #: each part of the action after the other
    look: Annotated[Callback, Signature(Nothing, System, int)]
    score: Annotated[Callback, Signature(Nothing)]
    commit: Decide


@inline
def squashed(entry: Any) -> float:
    return math.copysign(math.log(np.float32(1) + abs(entry)), entry)


@kernel
def score_flat(net: Flat) -> None:
    for at in range(len(net.observation)):
        net.head.signals[at] = squashed(net.observation[at])
    forward(net.head)
    for at in range(len(net.scores)):
        net.scores[at] = net.head.signals[net.head.output + at]


@inline
def _embed_servers(net: Pooled) -> None:
    """Fill `codes`, and put their mean and their maximum in the head's input."""
    embed, pools, (count, width) = net.embed, net.head.signals, net.codes.shape
    entries = (len(net.observation) - net.job_entries) // count
    for at in range(net.job_entries):
        embed.signals[at] = squashed(net.observation[at])
    for at in range(width):
        pools[width + at], pools[2 * width + at] = 0.0, -math.inf
    for place in range(count):
        for at in range(net.job_entries, net.job_entries + entries):
            embed.signals[at] = squashed(net.observation[place * entries + at])
        embed.signals[net.job_entries + entries] = net.speeds[place]
        forward(embed)
        for at in range(width):
            code = net.codes[place, at] = embed.signals[embed.output + at]
            pools[width + at] += code * np.float32(1 / count)
            pools[2 * width + at] = max(pools[2 * width + at], code)


@kernel
def score_pooled(net: Pooled) -> None:
    _embed_servers(net)
    head, (count, width), refusal = net.head, net.codes.shape, 0.0
    for place in range(count):
        for at in range(width):
            head.signals[at] = net.codes[place, at]
        forward(head)
        refusal += head.signals[head.output + REFUSE] / count
        if net.choices:
            net.scores[place] = head.signals[head.output + SEND]
        if net.switches:
            net.scores[net.choices + 2 * place] = head.signals[head.output + TURN_OFF]
            net.scores[net.choices + 2 * place + 1] = head.signals[head.output + STAY_ON]
    if net.choices > count:
        net.scores[count] = refusal


@kernel
def take_best(scorer: Scorer, system: System, env: int) -> int:
    """The highest score in each part of the action, among the servers that may take the job."""
    viewer, first = scorer.viewer, 0
    scorer.look(system, env)
    scorer.score()
    if viewer.observer.dispatches and system.is_restricted:
        for place in range(system.num_servers):
            if is_ineligible(system, env, viewer.observer.shown[env, place]):
                scorer.scores[place] = -math.inf
    for part in range(len(viewer.action)):
        best = 0
        for choice in range(1, viewer.action_sizes[part]):
            best = choice if scorer.scores[first + choice] > scorer.scores[first + best] else best
        viewer.action[part] = best
        first += viewer.action_sizes[part]
    return scorer.commit(system, env)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoringPolicy(ViewingPolicy):
    weights: Weights = field(repr=False)

    def bind(self, system: System) -> Callback:
        viewer = viewer_for(self.interface, system)
        scores = np.zeros(viewer.action_sizes.sum(), np.float32)
        scorer = Scorer(
            viewer=viewer,
            scores=scores,
            look=Callback(look, viewer),
            score=self._score(viewer.observation, scores),
            commit=Callback(commit, viewer),
        )
        return Callback(take_best, scorer)

    def _score(self, observation: Singles, scores: Singles) -> Callback:
        interface, head = self.interface, build_stack(self.weights, "head")
        if "embed.0.bias" not in self.weights:
            return Callback(score_flat, Flat(observation=observation, scores=scores, head=head))
        embed = build_stack(self.weights, "embed")
        net = Pooled(
            observation=observation,
            scores=scores,
            embed=embed,
            head=head,
            speeds=relative_speeds(self.scenario),
            codes=np.zeros((self.scenario.num_servers, embed.width), np.float32),
            job_entries=len(interface.job_entries),
            choices=interface.choices * interface.dispatches,
            switches=interface.switches,
        )
        return Callback(score_pooled, net)
