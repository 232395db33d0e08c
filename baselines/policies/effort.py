"""About how much work a named policy takes, so that the default comparison can keep to a budget.

Work is counted in rough nanoseconds of one core, from the scenario and the name alone. So the same
policies run, on as many jobs, on any machine.
"""

from qenvs.baselines.runner.trials import TRIAL_JOBS, most_trial_jobs
from qenvs.engine.shortcuts import LEAST_FLEET
from qenvs.model.scenario import Scenario

#: For a default comparison in all; that of fcfs-exp takes over a third of it.
BUDGET = 30e9
#: Each replication has a warm-up of a tenth.
RUNS = 11

#: What a policy adds to a job for each server. One that reads each queued job takes several times
#: as long.
_BY_SERVER = {"myopic": 25, "fpi": 35, "fpi-counts": 25, "lookahead": 70, "corrected": 70}
_BY_SERVER |= {"agent": 300, "optimal": 50, "fpi-batch": 900}
_OTHER_BY_SERVER, _ENGINE_BY_SERVER, _BY_JOB, _BY_ESTIMATE = 5, 18, 50, 200
#: For a job on many servers, under the rules that need not look at each.
_INDEXED = dict.fromkeys(("rnd-opt", "round-robin", "weighted-round-robin", "sita-e", "lwl"), 250)
_INDEXED |= dict.fromkeys(("jsq", "power-of-d", "least-request", "peak-ewma"), 500)
_LIGHT = 1000
#: For any policy: each class has streams to start, and moments to check.
_BY_CLASS = 2e6
#: About how many trials a rule's tuning takes.
_TRIALS = {"delayed": 10, "delayed-off": 10, "keep": 5, "target": 8, "staffing": 8, "forecast": 8}


def job_effort(name: str, scenario: Scenario) -> float:
    parts, count = name.partition("+")[0].split(":"), scenario.num_servers
    is_open = not (scenario.can_lose_jobs or scenario.restricts_servers)
    drawing = _BY_JOB + 0.15 * len(scenario.flows) + _BY_ESTIMATE * scenario.has_estimates
    if count >= LEAST_FLEET and is_open and len(parts) == 1 and parts[0] in _INDEXED:
        return _INDEXED[parts[0]] + drawing
    if scenario.scaling and parts[0] == "agent":
        return _INDEXED["lwl"] + drawing
    own: float = sum(_BY_SERVER.get(part, _OTHER_BY_SERVER) for part in parts)
    own *= (1 + len(scenario.flows) / 5) if "lookahead" in parts else 1
    own *= 1 + 1.5 * (not scenario.is_fcfs) + 2 * bool(scenario.costs.penalties)
    seeing = 40 * scenario.has_estimates + 10 * scenario.limits_information
    return drawing + count * (own + _ENGINE_BY_SERVER + seeing)


def build_effort(name: str, scenario: Scenario) -> float:
    rule = name.rpartition("+")[2]
    trials = _TRIALS.get(rule, 0)
    if rule == "search":
        trials = min(scenario.num_servers + 1, 3 * scenario.num_servers.bit_length())
    tuning = trials * min(most_trial_jobs(scenario), TRIAL_JOBS) * job_effort(name, scenario)
    return tuning + _BY_CLASS * (len(scenario.flows) - 1)


def reference_effort(name: str, scenario: Scenario) -> float:
    """A shared queue looks at each of its channels."""
    return _BY_JOB * 2 + 4 * int(scenario.channels.sum()) * name.startswith("shared")


def least_jobs(scenario: Scenario) -> int:
    """In a replication that is still worth running."""
    return max(100 * scenario.num_servers, 20_000)


def is_affordable(each_job: float, building: float, scenario: Scenario) -> bool:
    """No one policy may take over half of the budget."""
    jobs = scenario.episode_jobs if scenario.trace else RUNS * least_jobs(scenario)
    # A long log takes long under any policy.
    is_light = each_job <= _LIGHT and building <= BUDGET / 10
    return is_light or building + each_job * (jobs or 0) <= BUDGET / 2
