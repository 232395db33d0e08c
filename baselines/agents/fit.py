"""Whether a saved agent fits a scenario, and the policy that it makes there."""

import math
from collections.abc import Callable
from typing import Any

from qenvs.baselines.agents import afterstates, guided, scalers, scorers
from qenvs.baselines.agents.cues import ALL_CUES, CUES, cue_count
from qenvs.baselines.agents.overlap import overlap_notes
from qenvs.baselines.agents.saved import CARD, Card, Network, Weights
from qenvs.baselines.agents.viewer import view_fields
from qenvs.engine.assembly import charged_components
from qenvs.engine.policy import Policy
from qenvs.envs.pool_view import interface_for
from qenvs.envs.view import Interface, View
from qenvs.errors import InputError, NotApplicableError
from qenvs.jit import Callback
from qenvs.model.scenario import Scenario
from qenvs.theory.values.layout import OF_VALUES

#: What a replication of `compare` may spend by default, in multiplications.
_AFFORDABLE_WORK = 3e9


def network_for(
    scenario: Scenario, view: View, kind: str, hidden: tuple[int, ...], loads_vary: bool
) -> Network:
    if view.task == "scale":
        return scalers.pool_network(kind, hidden)
    if kind == "afterstate":
        return afterstates.afterstate_network(hidden, not (loads_vary or scenario.batch))
    if kind == "guided":
        return guided.guided_network(hidden, cue_count(scenario))
    return scorers.network_for(Interface(view, scenario), kind, hidden)


def needs_of(scenario: Scenario, view: View, kind: str) -> dict[str, Any]:
    """What gives the weights their meaning. The load and the laws are not among it."""
    if view.task == "scale":
        return {"costs": list(charged_components(scenario))}
    is_viewer = kind in ("mlp", "set")
    interface = Interface(view if is_viewer else view.replace(extra_entries=False), scenario)
    is_by_server = kind == "mlp" or (kind == "guided" and interface.switches)
    needs: dict[str, Any] = {"servers": scenario.num_servers} if is_by_server else {}
    return needs | {
        "disciplines": sorted({server.discipline for server in scenario.servers}),
        "costs": list(charged_components(scenario)),
        "allow_refusal": scenario.allow_refusal,
        "observations": [*interface.job_entries, *interface.server_entries],
    }


def home_of(scenario: Scenario) -> str:
    """A fingerprint that leaves out the load, or the later part of a log."""
    return (scenario.as_fitted if scenario.trace else scenario.replace(load=0.5)).fingerprint


def _check_fit(card: Card, scenario: Scenario) -> None:
    network = card.network
    for name, here in needs_of(scenario, card.view, network.kind).items():
        if card.needs.get(name) != here:
            raise NotApplicableError(
                f"It was trained with {name} = {card.needs.get(name)}, and this scenario has "
                f"{here}. Train one for this scenario with `qenvs train`."
            )
    suited = network_for(scenario, card.view, network.kind, network.hidden, bool(card.loads))
    if {network.inputs, suited.inputs} <= {
        CUES,
        ALL_CUES,
    } and network.kind == "guided":  # either works
        suited = suited.replace(inputs=network.inputs)
    if network != suited:
        raise InputError(f"The network in {CARD} does not suit its view. Restore the file.")


def _departures(card: Card, scenario: Scenario) -> tuple[str, ...]:
    if home_of(scenario) not in card.homes:
        return (f"it was trained on another scenario, {card.scenario.get('name')}",)
    if card.loads:
        low, high = card.loads
        is_within = low * (1 - 1e-6) <= scenario.offered_load <= high * (1 + 1e-6)
        return () if is_within else (f"it was trained at loads {low:.3g} to {high:.3g}",)
    if card.load and not math.isclose(card.load, scenario.offered_load, rel_tol=1e-6):
        return (f"it was trained at load {card.load:.3g}",)
    return ()


def _affordable_jobs(card: Card, weights: Weights, scenario: Scenario) -> int:
    passes = 1 if card.network.kind == "mlp" else 2 * scenario.num_servers
    work = passes * sum(array.size for array in weights.values())
    rounded = int(float(f"{_AFFORDABLE_WORK / work:.1g}"))
    return min(max(rounded, 1000), Policy.affordable_jobs)


def policy_of(
    name: str, card: Card, weights: Weights, scenario: Scenario, make_policy: Callable[..., Policy]
) -> Policy:
    """`weights` must have the card's shapes."""
    if not {"outstanding", "phase_sin"} & {*card.needs.get("observations", ())}:  # never shown them
        card = card.replace(view=card.view.replace(extra_entries=False))
    _check_fit(card, scenario)
    view = card.view
    common: dict[str, Any] = {
        "approximations": _departures(card, scenario) + overlap_notes(card, scenario),
        "affordable_jobs": _affordable_jobs(card, weights, scenario),
        "details": {"algo": card.algo, "training_seed": card.seed},
    }
    if view.task == "scale":
        return _sizer(name, card, weights, scenario, make_policy, common)
    if card.network.kind == "guided":
        return _guided(name, card, weights, scenario, make_policy, common)
    if card.network.kind != "afterstate":
        fields = view_fields(name, Interface(view, scenario))
        callback = Callback(scorers.take_best)
        return scorers.ScoringPolicy(**fields, **common, callback=callback, weights=weights)
    data = afterstates.build_afterstates(scenario, view, weights)
    knows = "backlog" if card.needs["disciplines"] == ["fcfs"] else "jobs"
    callback = Callback(afterstates.choose_afterstate, data)
    switches = view.task != "dispatch"
    return Policy(name, knows, scenario, callback, switches=switches, cases=OF_VALUES, **common)


def _sizer(
    name: str,
    card: Card,
    weights: Weights,
    scenario: Scenario,
    make_policy: Callable[..., Policy],
    common: dict[str, Any],
) -> Policy:
    if (card.guides is None) == (card.network.kind == "guided"):
        raise InputError(f"{CARD} does not name the agent's start. Restore the file.")
    start = make_policy(card.guides.start.name, scenario) if card.guides else None
    fields = view_fields(name, interface_for(card.view, scenario)) | common
    fields["affordable_jobs"] = Policy.affordable_jobs
    callback = Callback(scalers.change_size)
    return scalers.SizingPolicy(**fields, callback=callback, weights=weights, start=start)


def _guided(
    name: str,
    card: Card,
    weights: Weights,
    scenario: Scenario,
    make_policy: Callable[..., Policy],
    common: dict[str, Any],
) -> Policy:
    if card.guides is None:
        raise InputError(f"{CARD} does not name the agent's guides. Restore the file.")
    consulted: dict[str, Any] = guided.guide_policies(card.guides, scenario, make_policy)
    for guide in filter(None, consulted.values()):
        guided.check_guide(guide)
        common["affordable_jobs"] = min(common["affordable_jobs"], guide.affordable_jobs)
    return guided.GuidedPolicy(
        name,
        "jobs",
        scenario,
        Callback(guided.choose_guided),
        switches=card.view.task != "dispatch",
        weights=weights,
        dispatches=card.view.task != "switch",
        **consulted,
        **common,
    )
