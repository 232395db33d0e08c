"""The kinds of system that get kernels of their own, compiled from the same source.

Each leaves out what its systems never do, and so runs faster and compiles sooner.
"""

from qenvs.engine.layout import FCFS, ON_DEPARTURE
from qenvs.jit import Case

COMMON = Case(
    "common",
    dict.fromkeys(
        ("keeps_journal", "keeps_records", "is_seen", "has_sleep_rules", "meters_rate", "shares"),
        False,
    )
    | {"is_informed": True, "backlog_function": False},
    lengths={"tags": 0, "pools": 0},
    columns={"estimates": 0, "server_sizes": 0, "positions": 0},
)
#: An endless run of one class of single jobs, with no penalties, at servers open to all.
SWITCHED = COMMON.narrowed(
    "switched",
    values={"is_restricted": False, "episode_jobs": 0},
    lengths={"penalties": 0},
    columns={"holding_costs": 0, "classes": 0, "batch_left": 0},
)
#: The same, at servers that stay on and cost nothing.
PLAIN = SWITCHED.narrowed(
    "plain", values=dict.fromkeys(("watches_servers", "obeys_stay_on", "switches_off"), False)
)
IN_ORDER = {"discipline": FCFS, "channels": 1, "is_heap": False}
_MEASURED = {"accounting": ON_DEPARTURE}

#: For runs that measure each job.
OF_RUNS = (
    PLAIN.narrowed("merged", values=_MEASURED | IN_ORDER | {"merges_jobs": True}),
    PLAIN.narrowed("measured", values=_MEASURED | {"merges_jobs": False}),
    COMMON,
)
