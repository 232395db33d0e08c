"""What `compare` runs when it is not told."""

from qenvs.baselines import agents, later, optimum
from qenvs.baselines.references import REFERENCES, applies, pooled_is_a_bound
from qenvs.model.scenario import Scenario


def default_policies(scenario: Scenario) -> list[str]:
    if scenario.num_servers == 1:
        names = ["lwl", *(["fpi"] if scenario.allow_refusal else [])]
    else:
        names = _dispatchers(scenario)
    if scenario.has_power_states:
        names += _pairs(scenario)
    return names + later.usual(scenario) + optimum.usual(scenario) + agents.usual(scenario)


def _dispatchers(scenario: Scenario) -> list[str]:
    names = ["rnd-opt", "round-robin", "sita-e", "jsq", "lwl"]
    if len(set(scenario.speeds)) > 1 or any(kind.size_factors for kind in scenario.classes):
        names += ["sed", "fpi-counts"]
    if scenario.twins.any() or not scenario.is_fcfs:
        names.append("greedy")
    return [*names, "myopic", "fpi", "lookahead", *(["fpi-batch"] if scenario.batch else [])]


def _pairs(scenario: Scenario) -> list[str]:
    if scenario.num_servers == 1:
        return ["lwl+never", "lwl+instant", "lwl+threshold", "lwl+delayed"]
    improved = "fpi-batch" if scenario.batch else "lookahead"
    return ["lwl+never", "delayed-off", "rnd-opt+best", "myopic+search", f"{improved}+search"]


def default_references(scenario: Scenario, in_full: bool) -> list[str]:
    """All that apply; or just the shared queue of SRPT servers, and a pooled lower bound."""
    is_srpt = all(server.discipline == "srpt" for server in scenario.servers)
    nearest = ["shared-srpt"] * is_srpt + ["pooled"] * pooled_is_a_bound(scenario)
    wanted = list(REFERENCES) if in_full else nearest
    return [name for name in wanted if scenario.num_servers > 1 and applies(name, scenario)]
