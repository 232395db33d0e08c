"""The one catalogue of names. `make_policy`, `qenvs list`, `compare` and the manual all read it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module

from qenvs.baselines.policies.effort import build_effort, is_affordable, job_effort
from qenvs.baselines.policies.entry import Entry
from qenvs.baselines.policies.scaling import is_scaling_rule
from qenvs.baselines.policies.shortest_queue import open_in_turn, power_of_d, sampling
from qenvs.checks import one_of
from qenvs.jit import Callback
from qenvs.model.scenario import Scenario

#: The files of this folder that have `ENTRIES`. A new family needs only its line here.
_FAMILIES = (
    "static",
    "shortest_queue",
    "balancers",
    "least_work",
    "greedy",
    "fpi",
    "lookahead",
    "rollout",
    "card_dice",
    "guardrails",
    "corrected",
    "optimal",
    "saved_agents",
    "oracle",
)
#: The families whose formulas take the sizes and the state to be known.
_BY_FORMULA = ("static", "fpi", "lookahead", "rollout")

BUILT_IN: dict[str, Entry] = {
    name: entry
    for family in _FAMILIES
    for name, entry in import_module(f"{__package__}.{family}").ENTRIES.items()
}
FORMULAS = {
    name for family in _BY_FORMULA for name in import_module(f"{__package__}.{family}").ENTRIES
}
#: Those that choose among the open servers, and so can place jobs in a pool that changes. Two
#: more have a kernel for that.
IN_POOL: dict[str, Callable[[Scenario], bool | Callback]] = {
    **dict.fromkeys(
        (
            *("jsq", "sed", "jiq", "power-of-d", "least-request", "peak-ewma", "water-filling"),
            *("lwl", "lwl-plus", "lwl-beta", "greedy", "greedy-energy", "recent"),
            *("myopic", "fpi", "fpi-counts"),
        ),
        lambda _: True,
    ),
    "round-robin": lambda scenario: Callback(open_in_turn, sampling(scenario, 1)),
    "rnd-uniform": lambda scenario: Callback(power_of_d, sampling(scenario, 1)),
}
REGISTERED: dict[str, Entry] = {}
_lent: ContextVar[Mapping[str, Entry] | None] = ContextVar("_lent", default=None)


def entries() -> dict[str, Entry]:
    return {**BUILT_IN, **REGISTERED, **(_lent.get() or {})}


@contextmanager
def with_entries(more: Mapping[str, Entry]) -> Iterator[None]:
    """Know these names meanwhile, in this thread alone: a worker may serve several users."""
    before = _lent.set(more)
    try:
        yield
    finally:
        _lent.reset(before)


def policy_names() -> list[str]:
    """The name of every built-in policy, and of every registered one."""
    return list(entries())


def spelled(name: str, entry: Entry) -> str:
    """As in `fpi[:BASE]`."""
    return f"{name}[:{entry.argument}]" if entry.argument else name


def entries_in(text: str) -> Iterator[tuple[str, Entry, str]]:
    """Each name in a text such as `rollout:agent:runs/a`, with its entry and what follows it."""
    before, plus, rule = text.strip().rpartition("+")
    written, _, argument = (
        (before if plus and is_scaling_rule(rule) else text).strip().partition(":")
    )
    known = entries()
    name = one_of("policy", written.partition("+")[0].strip().lower(), known)
    yield name, known[name], argument
    if known[name].base and argument:
        yield from entries_in(argument)


def contents_of(text: str) -> str:
    """A hash of what the names in a text do not tell, so that a changed policy is measured anew."""
    return "".join(entry.contents(rest) for _, entry, rest in entries_in(text) if entry.contents)


def _stages(scenario: Scenario) -> dict[str, int]:
    return {
        name + rest: max(entry.stage, rest.startswith("+"))
        for name, entry in entries().items()
        for rest in entry.usual(scenario)
    }


def default_policies(scenario: Scenario) -> list[str]:
    """What `compare` runs when it is not told. There is always `lwl`."""
    return [
        name
        for name in usual_policies(scenario)
        if name == "lwl"
        or is_affordable(job_effort(name, scenario), build_effort(name, scenario), scenario)
    ]


def usual_policies(scenario: Scenario) -> list[str]:
    """The same, with those that would take too long here."""
    stages = _stages(scenario)
    if scenario.scaling:
        return rivals(scenario, "scale", "lwl") + [
            own for own in stages if own.startswith("agent:")
        ]
    return sorted(stages, key=stages.__getitem__)


def rivals(scenario: Scenario, task: str, dispatch: str) -> list[str]:
    """The usual rules that decide no more than an agent with this task may."""
    if task == "scale":
        rules = ["never", "keep", "target", "staffing", *["forecast"] * bool(scenario.profile)]
        return [*(f"{dispatch}+{rule}" for rule in rules), "delayed-off"]
    if task == "switch":
        return [f"{dispatch}+{rule}" for rule in ("never", "instant", "delayed", "search")]
    return [name for name, stage in _stages(scenario).items() if stage <= (task == "both")]


def landmarks(scenario: Scenario, task: str, dispatch: str) -> list[str]:
    """A few policies that are quick to build, for a learning curve to be read against."""
    if task == "scale":
        return [f"{dispatch}+{rule}" for rule in ("never", "target:0.7", "staffing:1")]
    if task == "switch":
        return [f"{dispatch}+never", f"{dispatch}+instant"]
    names = ["lwl", "myopic", "fpi", "lookahead"] if scenario.num_servers > 1 else []
    if scenario.misjudges_sizes or scenario.report_period:
        names = ["jsq", "lwl", "corrected:lwl", "corrected:myopic"] * bool(names)
    return [*names, "lwl+never", "lwl+instant"] if task == "both" else names or ["lwl"]
