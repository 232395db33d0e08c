"""The engine's Python side: seeding, resetting, and the upkeep that kernels cannot do."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qenvs import limits
from qenvs.checks import whole_number
from qenvs.engine import layout
from qenvs.engine.accounting import clear_ledger
from qenvs.engine.assembly import build_system
from qenvs.engine.crew import side_by_side
from qenvs.engine.fleets import Fleet, index_afresh, settle
from qenvs.engine.footprint import check_footprint
from qenvs.engine.layout import IDLE, NOWHERE, OFF, System, World
from qenvs.engine.loop import Driver
from qenvs.engine.policy import Policy
from qenvs.engine.pools import Farm, begin_pools, build_farm, check_scalable
from qenvs.engine.queues import copy_ring, ring_places
from qenvs.engine.shortcuts import build_fleet, can_merge_jobs, fleet_way
from qenvs.engine.sight import BACKLOGS, COUNTS, begin_seeing, build_sight, limited_step, pass_time
from qenvs.engine.step import load_next_job, run_for
from qenvs.errors import LimitError
from qenvs.jit import Array, Callback, Record, fitted, inline, kernel
from qenvs.model.draws import Draws, Purpose, draws_of, generator_for, seed_sequence
from qenvs.model.scenario import Scenario
from qenvs.model.seeds import check_unreserved
from qenvs.model.workload import Block, Workload, largest_batch, sizes_per_job, workload_for

#: For all envs together. Each draw for an env costs as much as a thousand of its jobs.
_FED_JOBS = 2**23
#: Shorter draws free Python's lock too briefly for threads to gain.
_SHARED_DRAW = 2048
_WIDENINGS_ONE_BY_ONE, _PLACES_AHEAD = 32, 2**19


class Simulator:
    """`num_envs` independent copies of a scenario. Call `seed`, then `reset`.

    With `journal_jobs`, a lone copy notes what becomes of that many jobs, in `system.journal`,
    and how its servers change, for `stretches`.
    """

    def __init__(
        self,
        scenario: Scenario,
        num_envs: int = 1,
        accounting: int = layout.AS_RATES,
        *,
        block: int = 4096,
        journal_jobs: int = 0,
        threads: int = 1,
    ) -> None:
        self.scenario, self.threads = scenario, threads
        self.num_envs = whole_number("num_envs", num_envs, 1, limits.MAX_ENVS)
        whole_number(
            "num_envs × servers", num_envs * scenario.num_servers, 1, limits.MAX_SERVERS_IN_ALL_ENVS
        )
        if scenario.size_draws:
            block = min(block, max(2**21 // (self.num_envs * sizes_per_job(scenario)), 16))
        # Rows a power of two apart would all compete for the same few cache lines.
        self._room = max(min(block, max(_FED_JOBS // num_envs, 128)), largest_batch(scenario)) + 8
        check_footprint(scenario, self.num_envs, self._room)
        assert self.num_envs == 1 or not journal_jobs
        try:
            self.system = build_system(
                scenario, self.num_envs, self._room, accounting, journal_jobs
            )
            self.sight = build_sight(scenario, self.system) if scenario.limits_information else None
        except MemoryError as error:  # within the limit, but not within this machine's means
            raise LimitError(
                f"There is not enough memory ({error}). Use fewer envs, jobs or servers, or "
                "smaller batches."
            ) from None
        #: What policies and observations are given.
        self.seen = self.sight.seen if self.sight else self.system
        self.world = World(
            system=self.system,
            seen=self.seen,
            is_informed=self.sight is None,
            limited_step=self.sight and Callback(limited_step, self.sight),
        )
        self.farm: Farm | None = None
        self.fleet: Fleet | None = None
        self._widenings = 0
        self._pages: list[Array] = []
        self._pool_used = len(self.system.jobs)
        self._workloads: dict[int, Workload] = {}
        self._setups: dict[tuple[int, int], Draws] = {}

    def configure(self, **fields: Any) -> None:
        """Set some of the system's fields, also in what is seen of it."""
        for name, value in fields.items():
            setattr(self.system, name, value)
            setattr(self.seen, name, value)

    def shown_to(self, policy: Policy) -> System:
        """The system as this policy is to be given it."""
        return self.system if policy.is_oracle else self.seen

    def prepare_for(self, policy: Policy, from_empty: bool = True) -> None:
        """Let this policy alone act here, and keep no more up to date than it reads."""
        may_sleep = policy.switches or policy.pool_dispatch or self.scenario.has_power_states
        self.configure(
            obeys_stay_on=policy.switches,
            switches_off=bool(may_sleep or not from_empty),
            merges_jobs=from_empty and can_merge_jobs(self.scenario, self.system, policy),
        )
        if policy.pool_dispatch:
            self.open_pools(policy.pool_dispatch)
        elif self.sight and (policy.is_oracle or not policy.lists_jobs):
            reads_work = policy.knows == "backlog" and not policy.is_oracle
            self.sight.detail = BACKLOGS if reads_work else COUNTS
        way = fleet_way(self.scenario, policy) if from_empty and self.num_envs == 1 else None
        if way is not None and not policy.pool_dispatch:
            self.fleet = build_fleet(self.system, self.sight, policy, self.driver(policy), way)

    def settle(self) -> None:
        """Bring a lone env's servers up to the present, where they may lag."""
        if self.fleet and not 0 < self.system.episode_jobs <= self.system.arrivals["serial"][0]:
            settle(self.fleet, 0)

    def open_pools(self, dispatch: Policy) -> None:
        """From the next reset on, run by `farm`, in which this policy places the jobs."""
        check_scalable(self.scenario)
        self.configure(
            pools=layout.Pool.zeros(self.num_envs),
            in_rotation=np.ones_like(self.system.stay_on),
            is_restricted=True,
            meters_rate=False,
        )
        rule, way = self.driver(dispatch), fleet_way(self.scenario, dispatch, is_pool=True)
        self.fleet = None if way is None else build_fleet(self.system, None, dispatch, rule, way)
        self.farm = build_farm(self.scenario, self.system, self.sight, rule, self.fleet)

    def driver(self, policy: Policy) -> Driver:
        """What `loop.run` needs of a compiled policy."""
        shown = self.shown_to(policy)
        return Driver(system=shown, decide=fitted(policy.bind(shown), policy.cases, shown))

    def seed(self, env: int, seed: int) -> None:
        """Start an env's jobs, setup times and policy randomness afresh."""
        check_unreserved(seed)
        self._workloads[env] = workload_for(self.scenario, seed)
        arrival = self.system.arrivals[env]
        arrival["random_key"] = seed_sequence(seed, Purpose.POLICY).generate_state(1, np.uint64)[0]
        arrival["batch_left"] = 0
        self._refill([env])
        for index in np.flatnonzero(self.system.specs["random_setup"]).tolist():
            law = self.scenario.each_server[index].setup
            self._setups[env, index] = draws_of(law, generator_for(seed, Purpose.SETUPS, index))
            self._refill_setups(env, index)

    def is_seeded(self, env: int) -> bool:
        return env in self._workloads

    def reset(self, envs: Sequence[int] | Array) -> None:
        """Empty these envs and bring on each one's next job, the first of a batch."""
        envs, arrivals = np.asarray(envs, np.int64), self.system.arrivals
        arrivals["cursor"][envs] += arrivals["batch_left"][envs]
        if self.scenario.trace is not None or self.scenario.profile:
            for env in envs.tolist():
                self._workloads[env].rewind()
            self._refill(envs.tolist())
        self._refill_spent_feeds()
        if self.system.keeps_journal:
            self._clear_journal()
        _reset(self.system, envs)
        if self.farm:
            begin_pools(self.farm, envs)
        if self.sight:
            begin_seeing(self.sight, envs)
        if self.system.meters_rate:
            self._begin_cycles(envs)
        for env in envs.tolist() if self.fleet else ():
            index_afresh(self.fleet, env)
        self.upkeep()

    def _begin_cycles(self, envs: Array) -> None:
        """A profile may open with a rate of 0, through which the servers wait for the first job."""
        assert self.scenario.profile is not None
        start, meters = self.scenario.profile.start, self.system.meters.each
        for env in envs.tolist() if start else ():
            pass_time(self.sight, env, start) if self.sight else run_for(self.system, env, start)
        meters[envs] = (1.0, 1.0, -1.0)
        meters["last"][
            envs, self.system.records.holders["dispatcher"][envs] if self.sight else 0
        ] = start

    def start(self, seeds: Sequence[int]) -> None:
        """Seed and reset every env."""
        for env, seed in enumerate(seeds):
            self.seed(env, seed)
        self.reset(range(self.num_envs))

    def upkeep(self) -> None:
        """Draw more jobs and setup times, and make room for more, if a kernel has asked for it."""
        system = self.system
        if not system.needs_upkeep[0]:
            return
        self._refill_spent_feeds()
        if self._setups:
            spent = system.servers["setups_used"] >= system.feed.setups.shape[2]
            for env, index in np.argwhere(spent).tolist():
                self._refill_setups(env, index)
        full = system.servers["count"] >= system.servers["mask"]
        if full.any():
            full |= self._soon_full(full)
            places = ring_places(2 * system.servers["mask"][full] + 1)
            self._widen(np.argwhere(full), int(places.sum()))
        if system.journal.used[0] >= system.journal.page:
            self._turn_page()
        system.needs_upkeep[0] = False

    def stretches(self) -> Array:
        """The journal's `Stretch` records since the reset, each server's in the order of time."""
        journal = self.system.journal
        return np.concatenate([*self._pages, journal.stretches[: journal.used[0]]])

    def align_setups(self, job: int) -> None:
        """Tie setup times to jobs, so that two runs can merge though one has had more setups."""
        if not self._setups:
            return
        place = job % (self.system.feed.setups.shape[2] - 1)
        for env, index in self._setups if job and not place else ():
            self._refill_setups(env, index)
        self.system.servers["setups_used"] = place

    def _clear_journal(self) -> None:
        journal, self._pages = self.system.journal, []
        journal.used[0] = 0
        journal.jobs["server"] = NOWHERE
        for name in ("start", "departure", "response"):
            journal.jobs[name] = np.nan
        journal.tracks.fill(0)
        journal.tracks["power"] = NOWHERE  # so that any state begins a stretch

    def _turn_page(self) -> None:
        journal = self.system.journal
        if sum(map(len, self._pages)) + journal.used[0] > limits.MAX_RECORDED_CHANGES:
            raise LimitError(
                f"The servers have changed {limits.MAX_RECORDED_CHANGES:,} times, which is the "
                "limit for a run that is recorded. Run fewer jobs."
            )
        self._pages.append(journal.stretches[: journal.used[0]].copy())
        journal.used[0] = 0

    def _refill_spent_feeds(self) -> None:
        arrivals = self.system.arrivals
        spent = np.flatnonzero(arrivals["cursor"] == arrivals["filled"]).tolist()
        self._refill([env for env in spent if env in self._workloads])

    def _refill(self, envs: list[int]) -> None:
        if len(envs) > self.threads > 1 and self._room >= _SHARED_DRAW:
            side_by_side(
                self._refill_each, [envs[at :: self.threads] for at in range(self.threads)]
            )
        else:
            self._refill_each(envs)

    def _refill_each(self, envs: list[int]) -> None:
        tables = [getattr(self.system.feed, name) for name in Block._fields]
        cursors, filled = self.system.arrivals["cursor"], self.system.arrivals["filled"]
        for env in envs:
            block = self._workloads[env].take(self._room)
            cursors[env], filled[env] = 0, len(block.sizes)
            for table, values in zip(tables, block, strict=True):
                if values is not None:
                    table[env, : len(values)] = values

    def _refill_setups(self, env: int, index: int) -> None:
        row = self.system.feed.setups[env, index]
        row[:] = self._setups[env, index].take(len(row))
        self.system.servers["setups_used"][env, index] = 0

    def _soon_full(self, full: Array) -> Array:
        """Where the rings of many servers fill one by one, all those as short are widened."""
        masks, self._widenings = self.system.servers["mask"], self._widenings + 1
        short = masks <= masks[full].min()
        is_due = self._widenings % _WIDENINGS_ONE_BY_ONE == 0
        return short & (is_due and masks[short].sum() <= _PLACES_AHEAD)

    def _widen(self, full: Array, places: int) -> None:
        system, needed = self.system, self._pool_used + places
        if system.servers["count"].sum() >= limits.MAX_QUEUED_JOBS:
            raise LimitError(
                f"{limits.MAX_QUEUED_JOBS:,} jobs are queued, which is the limit: the system is "
                "overloaded. Lower the load, spread the jobs better, or run fewer jobs or envs."
            )
        if needed > limits.MAX_QUEUE_PLACES:  # a ring never shrinks, so queues can take turns
            raise LimitError(
                f"The queues have grown to {limits.MAX_QUEUE_PLACES:,} places in all, which is the "
                "limit. Spread the jobs better, or use fewer envs or smaller batches."
            )
        has_two = self.seen.servers is not system.servers
        for own in (system, self.seen)[: 1 + has_two]:
            if needed > len(own.jobs):
                own.jobs = self._longer(layout.Job, own.jobs, 2 * needed)
                own.tags = self._longer(layout.Tag, own.tags, 2 * needed * bool(len(own.tags)))
            _double_rings(own, np.ascontiguousarray(full), self._pool_used)
        if not has_two:
            self.configure(jobs=system.jobs, tags=system.tags)
        self._pool_used = needed

    def _longer(self, kind: type[Record], pool: Array, length: int) -> Array:
        longer = kind.zeros(length)
        longer[: self._pool_used] = pool[: self._pool_used]
        return longer


@kernel
def _double_rings(system: System, full: Array, start: int) -> None:
    for row in range(len(full)):
        server = system.servers[full[row, 0], full[row, 1]]
        copy_ring(system, server, system, start)
        server.start, server.head, server.mask = start, 0, 2 * server.mask + 1
        start += ring_places(server.mask)


@inline
def empty_servers(system: System, env: int) -> None:
    for index in range(system.num_servers):
        server = system.servers[env, index]
        server.work = server.setup_left = server.clock = server.virtual_time = 0.0
        server.holding_costs = server.slowdown_rates = server.idle_time = server.admitted = 0.0
        server.count = server.switch_ons = 0
        server.is_heap = False
        server.idle_limit = system.specs[index].idle_limit
        server.power = IDLE if server.idle_limit == np.inf else OFF
        for state in range(len(server.time_in)):
            server.time_in[state] = 0.0


@kernel
def _reset(system: System, envs: Array) -> None:
    for env in envs:
        empty_servers(system, env)
        tally = system.tallies[env]
        tally.unfinished = tally.departed = tally.lost = 0
        tally.elapsed = 0.0
        clear_ledger(system, env)
        system.arrivals[env].serial = -1
        load_next_job(system, env)
