"""Lay out the engine's arrays for a scenario."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numba import NumbaError

from qenvs.engine import layout
from qenvs.engine.accounting import BIN_SHIFT
from qenvs.engine.backlog_costs import backlog_tables
from qenvs.engine.layout import Feed, Journal, Meters, Records, System
from qenvs.engine.penalty_scopes import penalty_scopes
from qenvs.engine.queues import ring_places
from qenvs.engine.ranks import sharing_rule
from qenvs.errors import InputError
from qenvs.jit import Array, Callback, user_kernel
from qenvs.model import costs
from qenvs.model.quantities import is_dedicated
from qenvs.model.scenario import Scenario
from qenvs.model.servers import Wake
from qenvs.model.workload import sizes_per_job

_FIRST_MASK = 15
FIRST_RING = ring_places(_FIRST_MASK)
_AT_ONCE = Wake(jobs=1)
SETUP_DRAWS = 256
_JOURNAL_PAGE = 2**16
#: In mean service times: the time constant of a dispatcher's latency estimates.
_LATENCY_MEMORY = 10
#: In one step a server can pass through a setup, be busy, idle and off.
_STRETCHES_PER_SERVER = 4
#: Response times are binned from 2^-24 to 2^40 times the mean service time.
_DOUBLINGS_BELOW, _DOUBLINGS = 24, 64


def component_names(scenario: Scenario) -> tuple[str, ...]:
    """The names of the ledger's columns."""
    penalties = (penalty.label for penalty in scenario.costs.penalties)
    return (*layout.JOB_COSTS, *layout.LOSS_COSTS, *layout.SERVER_COSTS, *penalties)


def charged_components(scenario: Scenario) -> dict[str, int]:
    """The ledger's columns that can add to the cost, by name."""
    columns = zip(component_names(scenario), component_weights(scenario), strict=True)
    return {name: column for column, (name, weight) in enumerate(columns) if weight}


def component_weights(scenario: Scenario) -> Array:
    """Servers have prices of their own, so the ledger holds those components already priced."""
    given, prices = scenario.costs, [server.costs for server in scenario.kinds]
    # A deeper sleep may have a price where the first has none.
    deeper = (own for group in scenario.servers for own in group.deeper_sleep or ())
    prices += [costs.ServerCosts(sleeping=own.sleeping) for own in deeper]
    return np.array(
        [
            *(getattr(given, name) for name in layout.JOB_COSTS),
            given.blocking * scenario.can_lose_jobs,
            given.ineligible * scenario.restricts_servers,
            *(any(getattr(own, name) for own in prices) for name in layout.SERVER_COSTS),
            *(penalty.weight for penalty in given.penalties),
        ]
    )


def build_system(
    scenario: Scenario, num_envs: int, feed_room: int, accounting: int, journal_jobs: int = 0
) -> System:
    count, flows, specs = scenario.num_servers, scenario.flows, _specs(scenario)
    servers = layout.Server.zeros(num_envs, count)
    servers["start"] = np.arange(num_envs * count).reshape(num_envs, count) * FIRST_RING
    servers["mask"] = _FIRST_MASK
    servers["channels"] = scenario.channels
    codes = [layout.DISCIPLINE_CODES[group.discipline] for group in scenario.servers]
    servers["discipline"] = np.repeat(codes, [group.count for group in scenario.servers])
    weights, eligible = component_weights(scenario), scenario.eligible
    shortest = np.float64(scenario.mean_service_time / 2**_DOUBLINGS_BELOW)
    bins = _DOUBLINGS << (52 - BIN_SHIFT) if accounting == layout.ON_DEPARTURE else 0
    return System(
        servers=servers,
        jobs=layout.Job.zeros(num_envs * count * FIRST_RING),
        tags=layout.Tag.zeros(num_envs * count * FIRST_RING * scenario.limits_information),
        arrivals=layout.Arrival.zeros(num_envs),
        server_sizes=np.zeros((num_envs, sizes_per_job(scenario))),
        tallies=layout.Tally.zeros(num_envs),
        ledger=np.zeros((num_envs, len(weights))),
        stay_on=np.zeros((num_envs, count), bool),
        histogram=layout.Bin.zeros(num_envs, bins),
        journal=_journal(journal_jobs, count),
        records=_records(scenario, num_envs * scenario.limits_information),
        meters=Meters(
            each=layout.Meter.zeros(num_envs * bool(scenario.profile), scenario.num_dispatchers),
            period=scenario.profile.period if scenario.profile else 0.0,
            gap=scenario.num_dispatchers / scenario.job_rate,
        ),
        pools=layout.Pool.zeros(0),
        in_rotation=np.zeros((0, count), bool),
        feed=_feed(scenario, num_envs, feed_room, bool(specs["random_setup"].any())),
        needs_upkeep=np.zeros(1, bool),
        num_servers=count,
        specs=specs,
        depths=_depths(scenario),
        class_keys=_class_keys(scenario),
        share=sharing_rule(scenario),
        by_speed=scenario.fastest_first,
        speeds=np.array([flow.speeds for flow in flows]),
        eligible=eligible,
        dedicated=np.where(is_dedicated(eligible), eligible.argmax(axis=1), layout.NOWHERE),
        weights=weights,
        penalties=np.array(list(map(_penalty, scenario.costs.penalties)), layout.Penalty.dtype()),
        custom_penalty=_custom_penalty(scenario),
        scopes=penalty_scopes(scenario),
        backlog_tables=backlog_tables(scenario),
        total_speed=scenario.total_speed,
        episode_jobs=scenario.episode_jobs or 0,
        first_bin=shortest.view(np.int64) >> BIN_SHIFT,
        accounting=accounting,
        is_restricted=scenario.can_lose_jobs or scenario.restricts_servers,
        allows_refusal=scenario.allow_refusal,
        has_other_rates=weights[layout.WAITING : layout.BLOCKING].any(),
        watches_servers=journal_jobs > 0 or weights[layout.RUNNING : layout.FIRST_PENALTY].any(),
        keeps_journal=journal_jobs > 0,
        obeys_stay_on=False,
        merges_jobs=False,
        shares=bool((servers["discipline"] >= layout.FB).any()),
        switches_off=True,
        has_sleep_rules=scenario.has_sleep_rules,
        keeps_records=scenario.limits_information,
        meters_rate=scenario.profile is not None,
        is_seen=False,
    )


def _specs(scenario: Scenario) -> Array:
    specs = layout.ServerSpec.zeros(scenario.num_servers)
    for twin in np.unique(scenario.twins):
        server, alike = scenario.each_server[twin], scenario.twins == twin
        wake = server.wake or _AT_ONCE
        fields = server.costs.fields() | {
            "capacity": server.capacity or np.iinfo(np.int64).max,
            "mean_setup": server.setup.moment(),
            "random_setup": not server.setup.distribution.is_fixed,
            "idle_limit": server.idle_limit,
            "twin": twin,
            "wake_jobs": wake.jobs or 1,
            "wake_work": wake.work or 0.0,
            "wake_every": wake.every or 0.0,
            "backlog_function": server.costs.backlog_function is not None,
        }
        for name, value in fields.items():
            specs[name][alike] = value
    return specs


def _depths(scenario: Scenario) -> Array:
    most = max(len(group.deeper_sleep or ()) for group in scenario.servers)
    depths = layout.Depth.zeros(scenario.num_servers, most)
    depths["after"] = np.inf
    for index, server in enumerate(scenario.each_server if most else ()):
        for at, depth in enumerate(server.deeper_sleep or ()):
            depths[index, at] = (depth.after, depth.setup, depth.sleeping)
    return depths


def _class_keys(scenario: Scenario) -> Array:
    is_used = any(group.discipline == "sept" for group in scenario.servers)
    keys = [flow.time_per_cost for flow in scenario.flows if is_used]
    return np.array(keys).reshape(-1, scenario.num_servers)


def _journal(jobs: int, servers: int) -> Journal:
    """One step can see every job leave. Memory that is never written costs nothing."""
    room = _JOURNAL_PAGE + jobs + _STRETCHES_PER_SERVER * servers
    return Journal(
        jobs=layout.JobEntry.zeros(jobs),
        stretches=layout.Stretch.zeros(room if jobs else 0),
        page=_JOURNAL_PAGE,
        used=np.zeros(1, np.int64),
        tracks=layout.Track.zeros(servers if jobs else 0),
    )


def _records(scenario: Scenario, envs: int) -> Records:
    count, dispatchers = scenario.num_servers, scenario.num_dispatchers
    times = scenario.seen_size * scenario.channels / scenario.speeds
    return Records(
        holders=layout.Holder.zeros(envs),
        links=layout.Link.zeros(envs, dispatchers, count),
        turns=np.zeros((envs, dispatchers), np.int64),
        gauges=layout.Gauge.zeros(envs, count),
        tied=np.zeros((envs, count), np.int64),
        first_latencies=times,
        latency_memory=_LATENCY_MEMORY * times.mean(),
        period=scenario.report_period,
    )


def _feed(scenario: Scenario, num_envs: int, room: int, random_setups: bool) -> Feed:
    def table(used: Any, dtype: type) -> Array:
        return np.zeros((num_envs, room if used else 0), dtype)

    return Feed(
        sizes=table(True, np.float64),
        gaps=table(True, np.float64),
        holding_costs=table(scenario.has_job_holding_costs, np.float64),
        classes=table(len(scenario.flows) > 1, np.int64),
        batch_left=table(scenario.batch, np.int64),
        estimates=table(scenario.has_estimates, np.float64),
        expected=table(scenario.has_estimates, np.float64),
        dispatchers=table(scenario.num_dispatchers > 1, np.int64),
        positions=table(scenario.costs.prices_positions, np.int64),
        server_sizes=np.zeros(
            (num_envs, room * bool(scenario.size_draws), sizes_per_job(scenario))
        ),
        setups=np.zeros((num_envs, scenario.num_servers, SETUP_DRAWS if random_setups else 0)),
    )


def _penalty(penalty: costs.Penalty) -> tuple[int, bool, float]:
    match penalty:
        case costs.Power():
            return layout.POWER, penalty.of == "response", penalty.exponent
        case costs.Deadline():
            return layout.DEADLINE, penalty.of == "response", penalty.deadline
        case costs.Saturating():
            return layout.SATURATING, penalty.of == "response", penalty.theta
    return layout.CUSTOM, False, 0.0


def _custom_penalty(scenario: Scenario) -> Callback | None:
    found = None
    for place, penalty in enumerate(scenario.costs.penalties):
        if isinstance(penalty, costs.CustomPenalty):
            found = _compile_penalty(penalty.function, place, found)
    return found


@lru_cache(maxsize=32)
def _compile_penalty(
    function: Callable[[float, float], float], place: int, earlier: Callback | None
) -> Callback:
    """The penalty at `place` in the list. Any other is handed on to the `earlier` ones."""
    try:
        compiled, others = user_kernel(function), earlier.function if earlier else None

        def penalty(data: Any, index: int, waiting: float, size: float) -> float:
            if others is not None and index != place:
                return others(data, index, waiting, size)
            return np.float64(compiled(waiting, size))

        callback = Callback(user_kernel(penalty))
        callback(place, 0.0, 1.0)
    except (NumbaError, TypeError) as error:
        raise InputError(
            "costs.penalties: Numba cannot compile the custom function. Write it as "
            "c(waiting, service_time) with arithmetic, math and NumPy only."
        ) from error
    return callback
