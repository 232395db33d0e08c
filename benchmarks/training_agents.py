"""The shipped agents against the best other policies: python benchmarks/training_agents.py [NAME…]

Prints the tables of docs/training.md. All costs are on evaluation seeds, which no agent has met.
"""

import contextlib
import sys
from dataclasses import replace
from importlib import resources

from qenvs.baselines import Estimate, compare, make_policy
from qenvs.baselines.agents import shipped_agents
from qenvs.baselines.agents.saved import read_card
from qenvs.baselines.policies.catalog import default_policies
from qenvs.baselines.runner.trials import trial_cost
from qenvs.errors import NotApplicableError
from qenvs.model.loading import load_scenario

HEURISTICS = ("jsq", "lwl", "lwl-plus", "greedy", "myopic", "sita-e", "sita-opt")
IMPROVERS, DYNAMIC = ("fpi", "lookahead"), ("lookahead-dynamic", "lookahead-lwl")
MOST_SERVERS_IF_DYNAMIC = 4  # with ten they take a quarter of a millisecond a job
SEARCHED = ("lookahead+search", "fpi+search", "myopic+search", "delayed-off")
BASES = ("rnd-opt", "rnd-rho", "sita-e", "sita-es", "sita-opt")
LATER = ("card", "dice", "optimal")
TRIALS = ((20_000, 5), (200_000, 2))  #: jobs, and how many policies go on
JOBS, REPLICATIONS, EPISODES = 100_000, 20, 2000


def candidates(scenario):
    """With power states, each runs on the on/off assignment that is best for lookahead."""
    improvers = IMPROVERS + DYNAMIC * (scenario.num_servers <= MOST_SERVERS_IF_DYNAMIC)
    found, ruled, suffix = {}, scenario, ""
    if scenario.has_power_states:
        found = {name: make_policy(name, scenario) for name in SEARCHED}
        ruled, suffix = found["lookahead+search"].scenario, "+search"
    for name in (*HEURISTICS, *(f"{improver}:{base}" for improver in improvers for base in BASES)):
        with contextlib.suppress(NotApplicableError):
            policy = replace(make_policy(name, ruled), brings_rules=bool(suffix))
            found.setdefault(name + suffix, policy)
    return found


def finalists(scenario):
    """The papers' policies that do best in two trials on other seeds. Equals count once."""
    left = candidates(scenario)
    for jobs, places in TRIALS:
        by_cost = {trial_cost(left[name], jobs): name for name in reversed(left)}
        left = {by_cost[cost]: left[by_cost[cost]] for cost in sorted(by_cost)[:places]}
    return left


def run(scenario, policies, jobs=JOBS):
    lengths = {"jobs": jobs, "replications": REPLICATIONS}
    lengths = {"replications": EPISODES} if scenario.episode_jobs else lengths
    return compare(scenario, policies, references=[], progress=False, **lengths)


def lead(result, policy, other):
    """The paired difference, in percent of the other's cost."""
    difference, scale = result.difference(policy, other), 100 / result[other].cost_per_job.mean
    return f"{Estimate(difference.mean * scale, difference.ci95 * scale)}%"


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def against_the_best(name):
    card = read_card(resources.files("qenvs.baselines.agents") / "shipped" / name)
    scenario, agent = load_scenario(card.scenario), f"agent:{name}"
    rivals, later = finalists(scenario), set(LATER) & set(default_policies(scenario))
    others = [agent, *later, *(["greedy"] if name == "park" else [])]
    result = run(scenario, {other: other for other in others} | rivals)
    best = min(rivals, key=lambda rival: result[rival].cost_per_job.mean)
    gaps = [lead(result, agent, other) if other in later else "" for other in LATER]
    costs = result[agent].cost_per_job, f"`{best}` {result[best].cost_per_job}"
    row(f"`{scenario.name}`", *costs, lead(result, agent, best), *gaps)
    if name == "park":
        costs = result[agent].cost_per_job, f"`greedy` {result['greedy'].cost_per_job}"
        row("`park`", *costs, lead(result, agent, "greedy"), "", "", "")


def on_any_number_of_servers():
    agent = "agent:any-servers"
    row("Servers", "Agent", "`lwl`", "Against `lwl`")
    for count in (2, 5, 20):
        scenario = load_scenario({"load": 0.9, "servers": [{"count": count}]})
        result = run(scenario, [agent, "lwl"], jobs=50_000)
        costs = (result[policy].cost_per_job for policy in (agent, "lwl"))
        row(count, *costs, lead(result, agent, "lwl"))


if __name__ == "__main__":
    chosen = sys.argv[1:] or list(shipped_agents())
    row("Scenario", "Agent", "Papers' best", "Against it", *(f"`{name}`" for name in LATER))
    for shipped in chosen:
        against_the_best(shipped)
    if "any-servers" in chosen:
        on_any_number_of_servers()
