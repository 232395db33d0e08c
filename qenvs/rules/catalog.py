"""The dispatch rules by name, and how each is built for a scenario."""

from typing import Any

import numpy as np

from qenvs.checks import number_in_name, one_of, whole_number
from qenvs.errors import NotApplicableError
from qenvs.jit import Callback, Struct
from qenvs.model.scenario import Scenario
from qenvs.rules import heuristics
from qenvs.rules.naming import Entry
from qenvs.rules.policy import Policy
from qenvs.theory.batch_plans import build_plan, plan_batch
from qenvs.theory.best_splits import SPLITS, uniform
from qenvs.theory.dynamic_lookahead import look_ahead_dynamically
from qenvs.theory.improvement import improve
from qenvs.theory.lookahead import look_ahead
from qenvs.theory.lookahead_building import build_dynamic
from qenvs.theory.routing import build_routing, route
from qenvs.theory.server_analysis import ServerAnalysis
from qenvs.theory.static_policy import StaticPolicy, as_static_policy
from qenvs.theory.streams import Stream
from qenvs.theory.value_building import build_values

#: Role switching takes time in the square of the number of servers.
_MOST_SWAPPING = 16


def _plain(name: str, knows: str, function: Any, summary: str) -> Entry:
    return Entry(lambda scenario: Policy(name, knows, scenario, Callback(function)), summary)


def _size_knowledge(scenario: Scenario) -> str:
    return "backlog" if scenario.is_fcfs else "jobs"


def _single_channels(scenario: Scenario) -> None:
    if scenario.channels.max() > 1:
        raise NotApplicableError("It does not foresee a station's departures. Use sed or fpi.")


def _selfish(name: str, function: Any, summary: str) -> Entry:
    def build(scenario: Scenario) -> Policy:
        _single_channels(scenario)
        return Policy(name, _size_knowledge(scenario), scenario, Callback(function))

    return Entry(build, summary)


def static_rule(base: StaticPolicy) -> Policy:
    split, scenario = base.split, base.scenario
    knows = "backlog" if split.switches_roles else "nothing" if split.order is None else "size"
    callback = Callback(route, build_routing(scenario, split))
    return Policy(base.name, knows, scenario, callback, static=base)


def _static(name: str, summary: str) -> Entry:
    return Entry(lambda scenario: static_rule(StaticPolicy(scenario, name)), summary)


def _round_robin(scenario: Scenario) -> Policy:
    if scenario.restricts_servers:
        raise NotApplicableError("Not every job may go to every server. Use rnd-uniform.")
    return Policy("round-robin", "nothing", scenario, Callback(heuristics.round_robin))


def _lwl_beta(scenario: Scenario, beta: Any = 0.5, name: str | None = None) -> Policy:
    data = heuristics.Beta(beta=number_in_name("beta", beta))
    callback = Callback(heuristics.least_work_plus, data)
    return Policy(name or f"lwl-beta:{data.beta:g}", "backlog", scenario, callback)


def _sampling(scenario: Scenario, choices: int) -> Struct:
    return heuristics.Sampling(choices=choices, pool=np.zeros(scenario.num_servers, np.int64))


def _jiq(scenario: Scenario) -> Policy:
    callback = Callback(heuristics.join_idle_queue, _sampling(scenario, 1))
    return Policy("jiq", "counts", scenario, callback)


def _power_of_d(scenario: Scenario, d: Any = 2) -> Policy:
    choices = whole_number("d", number_in_name("d", d), 1, 2**31)
    callback = Callback(heuristics.power_of_d, _sampling(scenario, choices))
    return Policy(f"power-of-d:{choices}", "counts", scenario, callback)


def _sed(scenario: Scenario) -> Policy:
    data = heuristics.MeanSizes(of_class=np.array([flow.size.moment() for flow in scenario.flows]))
    return Policy("sed", "counts", scenario, Callback(heuristics.shortest_expected_delay, data))


def _myopic(scenario: Scenario) -> Policy:
    """First policy iteration on a future with no arrivals."""
    _single_channels(scenario)
    kinds = {t: ServerAnalysis(scenario, t, Stream()) for t in np.unique(scenario.twins).tolist()}
    try:
        values = build_values(scenario, uniform(scenario), [kinds[t] for t in scenario.twins])
    except NotApplicableError as error:
        reason = str(error)
        raise NotApplicableError(f"{reason[0].upper()}{reason[1:]}. Use greedy-energy.") from None
    return Policy("myopic", _size_knowledge(scenario), scenario, Callback(improve, values))


def _improved(name: str, base: StaticPolicy, callback: Callback, *notes: str) -> Policy:
    scenario = base.scenario
    knows = "counts" if all(s.by_count for s in base.servers) else _size_knowledge(scenario)
    return Policy(f"{name}:{base.name}", knows, scenario, callback, (*base.approximations, *notes))


def _fpi(scenario: Scenario, base: Any = None) -> Policy:
    static = as_static_policy(scenario, base)
    can_swap = len(set(scenario.twins)) < scenario.num_servers <= _MOST_SWAPPING
    if base is None and static.name == "sita-e" and scenario.is_fcfs and can_swap:
        static = static if scenario.has_power_states else StaticPolicy(scenario, "sita-es")
    notes = ["a batch's jobs are placed one by one"] if scenario.batch else []
    return _improved("fpi", static, Callback(improve, static.compiled_values()), *notes)


def _fpi_counts(scenario: Scenario, base: Any = None) -> Policy:
    static = as_static_policy(scenario, base, by_count=True)
    return _improved("fpi-counts", static, Callback(improve, static.compiled_values()))


def _fpi_batch(scenario: Scenario, base: Any = None) -> Policy:
    if scenario.batch is None or scenario.can_lose_jobs:
        raise NotApplicableError("It needs batch arrivals and no losses. Use fpi.")
    static = as_static_policy(scenario, base)
    static.check_batch_planning()
    plan = build_plan(static.compiled_values())
    is_exact = scenario.batch.distribution.atoms()[0][-1] <= plan.window
    notes = (
        [] if is_exact else [f"batches of over {plan.window} jobs are planned that many at a time"]
    )
    return _improved("fpi-batch", static, Callback(plan_batch, plan), *notes)


def _lookahead(scenario: Scenario, base: Any = None) -> Policy:
    static = as_static_policy(scenario, base)
    is_plain = not (scenario.classes or scenario.has_power_states or scenario.can_lose_jobs)
    if base is None and is_plain and scenario.is_fcfs:
        # With fixed sizes rnd-opt is cheaper, yet lookahead gains more from equal loads.
        static = StaticPolicy(scenario, "sita-e")
    return _improved("lookahead", static, Callback(look_ahead, static.compiled_lookahead()))


def _dynamic(usual_second: str, summary: str) -> Entry:
    def build(scenario: Scenario, base: Any = None, second: str = usual_second) -> Policy:
        static, rule = as_static_policy(scenario, base), one_of("second", second, ("myopic", "lwl"))
        data = build_dynamic(scenario, static.compiled_lookahead(), rule)
        is_random = any(
            server.switches_off and not server.setup.time.is_fixed for server in static.servers
        )
        notes = ["a setup that the job would start is taken at its mean"] if is_random else []
        shown = "lookahead-lwl" if rule == "lwl" else "lookahead-dynamic"
        return _improved(shown, static, Callback(look_ahead_dynamically, data), *notes)

    return Entry(build, summary, "BASE")


_SPLIT_SUMMARIES = {
    "rnd-uniform": "each server equally likely",
    "rnd-rho": "at random, so that loads are equal",
    "rnd-opt": "the random split of least mean cost",
    "sita-e": "by size interval, so that loads are equal",
    "sita-es": "sita-e, with the short jobs to the least backlog among like servers",
    "sita-opt": "the size intervals of least mean cost",
}

RULES: dict[str, Entry] = {
    **{name: _static(name, _SPLIT_SUMMARIES[name]) for name in SPLITS},
    "round-robin": Entry(_round_robin, "each server in turn"),
    "jsq": _plain("jsq", "counts", heuristics.shortest_queue, "the fewest jobs"),
    "sed": Entry(_sed, "the shortest expected delay, from counts and speeds"),
    "jiq": Entry(_jiq, "a random idle server, else a random one"),
    "power-of-d": Entry(_power_of_d, "the shortest of d sampled queues; d is 2", "D"),
    "lwl": _plain("lwl", "backlog", heuristics.least_work, "the least backlog"),
    "lwl-plus": Entry(lambda s: _lwl_beta(s, 1, "lwl-plus"), "the least backlog with the job"),
    "lwl-beta": Entry(_lwl_beta, "the least backlog + β × service time; β is 0.5", "BETA"),
    "greedy": _selfish("greedy", heuristics.greedy, "the job's own least response time"),
    "greedy-energy": _selfish(
        "greedy-energy", heuristics.greedy_with_energy, "the job's own cost plus its energy"
    ),
    "recent": _selfish(
        "recent", heuristics.most_recently_busy, "the idle server last busy, else the least wait"
    ),
    "myopic": Entry(_myopic, "the least added cost if nothing more arrived"),
    "fpi": Entry(_fpi, "first policy iteration on a static policy", "BASE"),
    "fpi-counts": Entry(_fpi_counts, "fpi that sees only the numbers of jobs", "BASE"),
    "fpi-batch": Entry(_fpi_batch, "fpi for a whole batch at once", "BASE"),
    "lookahead": Entry(_lookahead, "fpi that also places the next job", "BASE"),
    "lookahead-dynamic": _dynamic("myopic", "lookahead, next job by myopic"),
    "lookahead-lwl": _dynamic("lwl", "lookahead, next job by lwl"),
}
