"""The engine's state: plain arrays with a leading axis over environments."""

from typing import Annotated

import numpy as np

from qenvs.jit import Array, Callback, Floats, FloatTable, Ints, IntTable, Record, Signature, Struct

FCFS, LCFS, SPT, SRPT, SPTP, PS, WEIGHTED, SEPT, FB, GITTINS = range(10)
DISCIPLINE_CODES = {
    "fcfs": FCFS,
    "lcfs": LCFS,
    "spt": SPT,
    "srpt": SRPT,
    "sptp": SPTP,
    "ps": PS,
    "weighted": WEIGHTED,
    "sept": SEPT,
    "fb": FB,
    "gittins": GITTINS,
}
#: The key of a job under FB or Gittins, until its server next runs.
UNRANKED = -1.0

OFF, SETUP, IDLE, BUSY = range(4)
POWER_STATES = ("off", "setup", "idle", "busy")

# When a job pays: while it is present, all on arrival, or all as it leaves.
AS_RATES, ON_ARRIVAL, ON_DEPARTURE = range(3)

# The ledger's columns. Penalties follow, one column each.
RESPONSE, WAITING, SLOWDOWN, HOLDING, BLOCKING, INELIGIBLE = range(6)
RUNNING, SLEEPING, SWITCH_ON, SWITCH_OFF, BACKLOG, BACKLOG_SQUARED = range(6, 12)
BACKLOG_FUNCTION, FIRST_PENALTY = range(12, 14)
JOB_COSTS = ("response", "waiting", "slowdown", "holding")
LOSS_COSTS = ("blocking", "ineligible")
_POWER_COSTS = ("running", "sleeping", "switch_on", "switch_off")
SERVER_COSTS = (*_POWER_COSTS, "backlog", "backlog_squared", "backlog_function")

POWER, DEADLINE, SATURATING, CUSTOM = range(4)

NOWHERE = -1
#: Events this close, relative to the clock, are a tie that rounding must not reorder.
TIE = 2.0**-44
#: A job that arrives this close before a post or a decision on the pool arrives at its instant.
ON_TIME = 2.0**-36
Small = Annotated[int, np.int32]
Short = Annotated[int, np.int16]
Tiny = Annotated[int, np.int8]


class Job(Record):
    key: float  #: the least is served first; under PS, the virtual time at which it ends
    remaining: float  #: service time left; not kept up under PS
    size: float  #: whole service time at this server
    arrived: float  #: on the server's clock
    holding_cost: float
    slowdown_rate: float  #: total speed over its work
    serial: Small  #: its place in the episode, wrapped around; negative in a given starting state
    job_class: Short
    position: Short  #: in its batch, up to the last that a penalty can tell apart
    estimate: float  #: of `size`. With it a job fills one cache line, and never straddles two


class Tag(Record):
    """More of a job, in a pool beside its own. Only limited information needs one."""

    expected: float  #: the mean service time of the jobs with its estimate
    served: float  #: kept only in what is seen
    dispatcher: int  #: NOWHERE in a given starting state


class Server(Record):
    work: float  #: service time left, of all its jobs
    setup_left: float
    clock: float  #: time since it was last empty, so precision never decays
    virtual_time: float  #: PS: the service that a job present all along would have had
    holding_costs: float  #: summed over its jobs
    slowdown_rates: float  #: summed over its jobs
    idle_time: float
    idle_limit: float
    admitted: float  #: service time taken on in this episode
    time_in: Annotated[Array, (np.float64, len(POWER_STATES))]
    count: int
    start: int  #: its ring of jobs in the pool: where it starts,
    mask: int  #: its length less 1,
    head: int  #: and where in it the first job is
    switch_ons: int
    channels: Small
    setups_used: Small
    discipline: Tiny
    power: Tiny
    is_heap: bool  #: whether the ring holds a heap instead of a sorted line


class ServerSpec(Record):
    capacity: int
    mean_setup: float
    random_setup: bool
    idle_limit: float  #: by the scenario's rule
    twin: int  #: the first server that is like this one
    running: float
    sleeping: float
    switch_on: float
    switch_off: float
    backlog: float
    backlog_squared: float
    backlog_function: bool
    wake_jobs: int  #: an off server wakes once it has this many jobs,
    wake_work: float  #: and more than this work;
    wake_every: float  #: or, if this is not 0, at a look that finds a job


class Depth(Record):
    """A deeper sleep. A server with fewer than others has the rest begin never."""

    after: float
    setup: float
    sleeping: float


class Arrival(Record):
    """The job that awaits a decision, and where the run stands."""

    size: float
    gap: float  #: until the job after it; no policy may read this
    holding_cost: float
    job_class: int
    batch_left: int
    position: int  #: in its batch, where a penalty depends on that
    serial: int
    random_key: Annotated[int, np.uint64]  #: changes with every job
    cursor: int  #: the next job in the feed
    filled: int


class Tally(Record):
    """What has happened in this episode. Jobs with a serial in [first, last) are measured."""

    first: int
    last: int
    unfinished: int  #: measured jobs still present
    departed: int
    lost: int
    elapsed: float


class Bin(Record):
    count: float
    total: float


class Penalty(Record):
    kind: int
    of_response: bool
    parameter: float


class Scopes(Struct):
    """A job's penalty is multiplied by one entry of each table."""

    by_server: FloatTable  #: [penalty, server]
    by_class: FloatTable  #: [penalty, class]
    by_position: FloatTable  #: [penalty, position in the batch]; the last holds for later ones


class BacklogTables(Struct):
    """The integral of each `backlog_function` from 0, as a polynomial in each panel."""

    starts: Floats  #: [panel]
    integrals: FloatTable  #: [panel, term], the highest power first
    spans: IntTable  #: [server, 2]: its first panel, and the one at whose start its table ends


class JobEntry(Record):
    """What became of a job, on the run's clock. A lost one keeps NOWHERE and NaN."""

    arrival: float
    size: float  #: its work, whatever the server's speed
    estimate: float
    start: float
    departure: float
    response: float  #: by the server's own clock, so it stays precise late in a run
    server: Small
    job_class: Small
    dispatcher: Small


class Stretch(Record):
    """A server keeps its power state and its jobs from `start` until its next stretch."""

    start: float
    backlog: float  #: at the start
    pace: float  #: at which the backlog falls
    server: Small
    count: Small
    serving: Small
    power: Tiny
    stays_on: bool


class Track(Record):
    """Where a server stands in the journal."""

    step_began: float  #: on the run's clock
    passed: float  #: since then
    busy_since: float
    power: int  #: in its latest stretch
    count: int
    stays_on: bool


class Journal(Struct):
    """The history of a lone env. Its arrays are empty unless the run keeps one."""

    jobs: Annotated[Array, JobEntry, 1]  #: [serial]
    stretches: Annotated[Array, Stretch, 1]  #: a page, and room for all that one step can add
    page: int  #: upkeep takes the stretches away once there are this many
    used: Ints  #: one number: the stretches written since
    tracks: Annotated[Array, Track, 1]  #: [server]


class Holder(Record):
    """The dispatcher that holds the arriving job, and what it knows of that job."""

    dispatcher: int
    turn: int  #: how many jobs it has held before
    estimate: float  #: of the size
    expected: float  #: the mean size given that estimate
    post: float  #: the number of the servers' latest post
    age: float  #: of that post


class Link(Record):
    """What one dispatcher knows of its own jobs at one server. Work is by the estimates."""

    outstanding: int
    outstanding_work: float
    post: float  #: since which the next three have been counted
    sent: int
    sent_work: float
    sent_expected: float
    latency: float  #: the peak-weighted mean of their response times
    heard: float  #: when one last ended


class Gauge(Record):
    """More of a server, for limited information."""

    began: float  #: the run's time at which its clock was 0
    bias: float  #: its jobs' estimates less their sizes
    expected_work: float  #: as seen, with each estimate corrected


class Records(Struct):
    """What the dispatchers keep. The arrays are empty unless information is limited."""

    holders: Annotated[Array, Holder, 1]  #: [env]
    links: Annotated[Array, Link, 3]  #: [env, dispatcher, server]
    turns: IntTable  #: [env, dispatcher]
    gauges: Annotated[Array, Gauge, 2]  #: [env, server]
    tied: IntTable  #: scratch, [env]: the servers that share the least score
    first_latencies: Floats  #: [server]
    latency_memory: float  #: the time constant
    period: float  #: between the servers' posts; 0 if their state is always current


class Meter(Record):
    """The arrival rate as one dispatcher measures it, over the mean, with two lengths of memory."""

    quick: float
    slow: float
    last: float  #: when it last held a job; negative before its first


class Meters(Struct):
    each: Annotated[Array, Meter, 2]  #: [env, dispatcher]; empty unless the rate follows a cycle
    period: float
    gap: float  #: the mean time between one dispatcher's jobs


class Pool(Record):
    """The first `size` servers, which are kept on. Loads are shares of the total speed."""

    size: int
    decisions: int  #: made so far
    is_due: bool  #: whether the next one is
    wait: float  #: until the job that has been loaded arrives,
    arrival: float  #: and when that is
    jobs_before: int  #: that had arrived at the last decision
    served_before: float  #: by its servers, likewise
    loads: Annotated[Array, (np.float64, 3)]  #: offered in the last interval, and slower means
    utilisations: Annotated[Array, (np.float64, 3)]  #: of its servers, likewise


class Feed(Struct):
    """Each env's next jobs, [env, job]. A field that the scenario does not use has no columns."""

    sizes: FloatTable
    gaps: FloatTable
    holding_costs: FloatTable
    classes: IntTable
    batch_left: IntTable
    estimates: FloatTable
    expected: FloatTable
    dispatchers: IntTable
    positions: IntTable
    server_sizes: Annotated[Array, np.float64, 3]  #: [env, job, server], if they are drawn apart
    setups: Annotated[Array, np.float64, 3]  #: [env, server, draw]


Servers = Annotated[Array, Server, 2]
Jobs = Annotated[Array, Job, 1]


class System(Struct):
    # What changes.
    servers: Servers  #: [env, server]
    jobs: Jobs  #: the pool that holds every ring
    tags: Annotated[Array, Tag, 1]
    arrivals: Annotated[Array, Arrival, 1]
    server_sizes: FloatTable  #: [env, server]: the arriving job's; no columns if it has one size
    tallies: Annotated[Array, Tally, 1]
    ledger: FloatTable  #: [env, component]; times `weights` it is the cost
    stay_on: Annotated[Array, np.bool_, 2]  #: [env, server]: the switching half of an action
    histogram: Annotated[Array, Bin, 2]  #: [env, bin] of measured response times
    journal: Journal
    records: Records
    meters: Meters
    pools: Annotated[Array, Pool, 1]  #: [env]; empty unless something resizes them
    in_rotation: Annotated[Array, np.bool_, 2]  #: [env, server]: which of a pool take jobs
    feed: Feed
    needs_upkeep: Annotated[Array, np.bool_, 1]  #: one flag: a feed, ring or page ran out

    # What the scenario fixes.
    num_servers: int
    specs: Annotated[Array, ServerSpec, 1]
    depths: Annotated[Array, Depth, 2]  #: [server, depth]
    class_keys: FloatTable  #: [class, server]: under SEPT
    share: Annotated[Callback, Signature(float, Jobs, Servers, int, int, float)]  #: FB and Gittins
    by_speed: Ints  #: the servers, fastest first, then by index
    speeds: FloatTable  #: [class, server]
    eligible: Annotated[Array, np.bool_, 2]  #: [class, server]
    dedicated: Ints  #: [class]: its only server if it needs no decision, or NOWHERE
    weights: Floats
    penalties: Annotated[Array, Penalty, 1]
    custom_penalty: Annotated[Callback, Signature(float, int, float, float)]
    scopes: Scopes
    backlog_tables: BacklogTables
    total_speed: float
    episode_jobs: int  #: drain after this many; 0 for never
    first_bin: int
    accounting: int
    is_restricted: bool  #: whether eligibility, capacity or a pool can close a server to a job
    allows_refusal: bool
    has_other_rates: bool  #: whether waiting, slowdown or holding has a weight
    watches_servers: bool  #: for their own costs, or for the journal
    keeps_journal: bool
    obeys_stay_on: bool
    merges_jobs: bool  #: whether each FCFS backlog is kept as one job, and jobs pay as they join
    shares: bool  #: whether some server runs FB or Gittins
    switches_off: bool  #: whether one may ever be off
    has_sleep_rules: bool  #: a wake rule, or deeper sleep
    keeps_records: bool
    meters_rate: bool
    is_seen: bool  #: whether this is not the true system, but what a dispatcher knows of it


#: `policy(system, env)` gives the action: a server, or `num_servers` to refuse the job.
Decide = Annotated[Callback, Signature(int, System, int)]


class World(Struct):
    """The true system, and the one that policies and observations are given."""

    system: System
    seen: System  #: the very same, unless information is limited
    is_informed: bool  #: whether it is the same
    limited_step: Annotated[Callback, Signature(float, int, int)]  #: `(env, action)`, if it is not
