"""Which work a run can leave undone under a policy, with the same results but for rounding."""

import numpy as np

from qenvs.engine import cases, fleets
from qenvs.engine.choice import Draw
from qenvs.engine.fleets import BLINDLY, BY_BACKLOG, BY_COUNT, BY_IDLENESS, BY_SAMPLE, Clocks, Fleet
from qenvs.engine.layout import ON_DEPARTURE, System
from qenvs.engine.loop import Driver
from qenvs.engine.policy import Policy
from qenvs.engine.sight import Sight, hand_over, post
from qenvs.engine.trees import tree_length
from qenvs.jit import Callback, narrowest
from qenvs.model.arrivals import Renewal
from qenvs.model.scenario import Scenario

#: With fewer servers, a look at each is quicker than an index.
LEAST_FLEET = 16
_WAYS = {"backlog": BY_BACKLOG, "like backlogs": BY_BACKLOG, "count": BY_COUNT, "idle": BY_IDLENESS}


def can_merge_jobs(scenario: Scenario, system: System, policy: Policy) -> bool:
    """Whether each job's wait is known as it joins, and nothing asks for the jobs of a queue.

    A log's blocks hold the costs of the jobs that leave in them.
    """
    is_single = not any(group.channels > 1 or group.capacity for group in scenario.servers)
    is_known = scenario.is_fcfs and is_single and not scenario.has_sleep_rules
    is_asked = policy.lists_jobs or policy.knows == "counts" or policy.pool_dispatch
    is_watched = system.keeps_journal or scenario.trace or scenario.limits_information
    return is_known and system.accounting == ON_DEPARTURE and not (is_asked or is_watched)


def _are_plain_twins(scenario: Scenario) -> bool:
    is_alike = not scenario.twins.any() and scenario.is_fcfs
    return is_alike and not (scenario.has_power_states or scenario.size_draws)


def fleet_way(scenario: Scenario, policy: Policy, is_pool: bool = False) -> int | None:
    """How a `Fleet` would find the policy's servers; None if each must be run at every job."""
    # Gaps on a lattice make ties, which only the servers' own clocks keep exact.
    is_lattice = (
        isinstance(scenario.arrivals, Renewal) and scenario.arrivals.gap.distribution.is_discrete
    )
    if (
        scenario.num_servers < LEAST_FLEET
        or is_lattice
        or policy.switches
        or policy.callback is None
    ):
        return None
    if policy.knows in ("nothing", "size") and not is_pool:
        return BLINDLY
    is_seen = scenario.limits_information and not policy.is_oracle
    is_posted = is_seen and scenario.report_period > 0
    if (
        scenario.can_lose_jobs
        or scenario.restricts_servers
        or (is_pool and scenario.limits_information)
    ):
        return None
    if isinstance(policy.looks, int):
        is_few = 4 * policy.looks <= scenario.num_servers
        is_copied = is_seen and scenario.has_estimates and not is_posted
        return BY_SAMPLE if is_few and not (is_pool or is_copied) else None
    way = _WAYS.get(str(policy.looks))
    if way is None or (policy.looks == "like backlogs" and not _are_plain_twins(scenario)):
        return None
    if is_seen:  # a list of the ties is made at each post
        return way if is_posted and len(scenario.flows) == 1 else None
    is_steady = not scenario.has_sleep_rules and not any(
        group.discipline in ("fb", "gittins") or (way == BY_BACKLOG and group.channels > 1)
        for group in scenario.servers
    )
    return way if is_steady and not (is_pool and way == BY_IDLENESS) else None


def build_fleet(
    system: System, sight: Sight | None, policy: Policy, driver: Driver, way: int
) -> Fleet:
    count, envs = system.num_servers, len(system.arrivals)
    clocks = Clocks(system=system, reached=np.zeros((envs, count)))
    is_indexed = way >= BY_BACKLOG and not driver.system.is_seen
    servers = np.arange(count) if way == BY_IDLENESS else system.by_speed
    nodes = tree_length(count) * is_indexed
    # An env with a pool is pickled, which only a general kernel can be.
    catch_up = narrowest(fleets.catch_up, () if len(system.pools) else cases.OF_RUNS, system)
    return Fleet(
        clocks=clocks,
        catch_up=Callback(catch_up, clocks),
        shown=driver.system,
        decide=driver.decide,
        way=way,
        is_indexed=is_indexed,
        pool=np.arange(count),
        drawn=Draw.zeros(policy.looks if isinstance(policy.looks, int) else 0),
        servers=servers,
        leaves=np.argsort(servers),
        scores=np.zeros((envs, nodes)),
        changes=np.zeros((envs, nodes)),
        ties=np.zeros(1, np.int64),
        post=sight and Callback(post, sight),
        hand_over=sight and Callback(hand_over, sight),
    )
