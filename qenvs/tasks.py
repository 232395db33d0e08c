"""The benchmark's tasks. Recorded episodes freeze them: any change takes a new version."""

from typing import Any, Self

from qenvs.checks import unknown
from qenvs.errors import InputError

_STEPS, _VISIBLE_JOBS = 500_000, 3


class Task(str):
    """A task of the benchmark. It is its env's id, so `gymnasium.make(task)` makes the env.

    Args:
        name: the id, without "qenvs/".
        **fields: the attributes.
    """

    #: What it tests that the others do not.
    tests: str
    #: The name of its scenario.
    scenario: str
    #: The simple rule that scores 0.
    zero: str
    #: The best policy that was not learned, which scores 1.
    one: str
    #: The env that it is one case of.
    env: str = "Dispatch"
    #: What that env shows of each server.
    observation: str = "backlog"
    #: The env steps that a learner may take.
    steps: int = _STEPS

    def __new__(cls, name: str, **fields: Any) -> Self:
        return super().__new__(cls, f"qenvs/{name.removeprefix('qenvs/')}")

    def __init__(self, name: str, **fields: Any) -> None:
        vars(self).update(fields)

    @property
    def id(self) -> str:
        """The id, as a plain string."""
        return str(self)

    @property
    def name(self) -> str:
        """The id without its namespace and version, as `--tasks` takes it."""
        return self.removeprefix("qenvs/").rpartition("-v")[0]

    @property
    def view(self) -> dict[str, Any]:
        """The keywords that give the general env this task's observation."""
        return {"observation": self.observation, "visible_jobs": _VISIBLE_JOBS}


TASKS = (
    Task("TwoQueues-v0", tests="using sizes", scenario="fcfs-exp", zero="lwl", one="optimal"),
    Task("HeavyTail-v0", tests="rare huge jobs", scenario="fcfs-pareto", zero="lwl", one="optimal"),
    Task(
        "SlowServer-v0", tests="unequal speeds", scenario="slow-server", zero="lwl", one="optimal"
    ),
    Task("TenQueues-v0", tests="many servers", scenario="fcfs-ten", zero="jsq", one="dice"),
    Task(
        "Slowdown-v0",
        tests="a cost that small jobs decide",
        scenario="slowdown-fcfs",
        zero="sita-e",
        one="optimal",
    ),
    Task(
        "Preemptive-v0",
        tests="queues in which each job matters",
        scenario="lcfs-exp",
        zero="jsq",
        one="lookahead:rnd-opt",
        observation="jobs",
    ),
    Task(
        "Batches-v0",
        tests="planning a batch for a deadline",
        scenario="batch-deadline",
        zero="lwl",
        one="lookahead:rnd-rho",
    ),
    Task(
        "Energy-v0",
        tests="dispatching and switching together",
        scenario="energy-two",
        zero="lwl+never",
        one="optimal",
        env="DispatchSwitchOff",
    ),
    Task(
        "Estimates-v0",
        tests="doubting what is seen",
        scenario="estimates",
        zero="lwl",
        one="corrected:lookahead:sita-opt",
        observation="jobs",
    ),
    Task(
        "StaleReports-v0",
        tests="avoiding a herd",
        scenario="stale-reports",
        zero="power-of-d",
        one="corrected:card:0.116/9/3.16",
    ),
    Task(
        "DailyCycle-v0",
        tests="acting ahead of a delay",
        scenario="daily-cycle",
        zero="lwl+keep:50",
        one="lwl+forecast:0.75",
        env="Autoscale",
    ),
)


def benchmark_tasks() -> list[Task]:
    """The benchmark's tasks, each an env id with its budget and its two anchors as attributes.

    Example:
        >>> task = benchmark_tasks()[0]
        >>> task.id, task.steps, task.zero, task.one
        ('qenvs/TwoQueues-v0', 500000, 'lwl', 'optimal')
        >>> env = gymnasium.make(task)
    """
    return list(TASKS)


def task_named(given: Any) -> Task:
    """By its id or its name, in any letter case."""
    wanted = str(given).strip().lower().removeprefix("qenvs/")
    for task in TASKS:
        if wanted in (task.name.lower(), task.lower().removeprefix("qenvs/")):
            return task
    raise InputError(unknown("task", given, [task.name for task in TASKS]))
