"""For pyright, not to be run: what it must accept, what it must infer, and what it must flag."""

# An `ignore` that hides no error is itself one, so each line that has one must be flagged.
# pyright: reportUnnecessaryTypeIgnoreComment=error

from pathlib import Path
from typing import assert_type

import numpy as np
from scipy import stats

from qenvs import Costs, JobClass, Scenario, Server, Trace
from qenvs.baselines import Comparison, Sweep, compare, sweep
from qenvs.model import Deadline, Discrete, Empirical, Law, MarkovModulated, Renewal, TraceFile
from qenvs.theory import NewJob, QueuedJob, QueueState, State
from qenvs.training import Run, train

scenario = Scenario(load=0.5, servers=[Server()])
Scenario(load=0.5, servers=[{"count": 2}, Server(setup=2.0, costs={"running": 1})])
Scenario(load=0.5, size={"law": "exponential", "mean": 1.0}, batch=2, holding_cost=3.0)
Scenario(load=0.5, size=stats.lognorm(1.2), arrivals="poisson", costs={"waiting": 1})
Scenario(load=0.5, size=stats.Uniform(a=1, b=2), holding_cost=stats.expon, batch=stats.geom(0.5))
Scenario(arrivals=Renewal(gap=1.0), classes=[JobClass(size=1, servers=[0]), {"rate": 2}])
Scenario(trace="jobs.csv", costs=Costs(penalties=[Deadline(deadline=3), lambda w, x: w / x]))
Scenario(trace=TraceFile(path=Path("jobs.csv")), costs=Costs(penalties=[{"kind": "power"}]))
Discrete(values=[1, 2], probabilities=[0.5, 0.5])
Empirical(values=np.ones(3))
MarkovModulated(rates=[1, 2], transitions=[[0, 1], [1, 0]])
state = State(queues=[[1.0], []])
State(
    queues=[QueueState(jobs=[1.0, QueuedJob(remaining=1), {"remaining": 2}]), {"on": True}], job=1
)

assert_type(scenario.servers, tuple[Server, ...])
assert_type(scenario.servers[0].setup, Law)
assert_type(scenario.size, Law | None)
assert_type(scenario.costs, Costs)
assert_type(scenario.trace, Trace | None)
assert_type(scenario.replace(load=0.9), Scenario)
assert_type(state.queues[0].jobs, tuple[QueuedJob, ...])
assert_type(state.job, NewJob | None)
assert_type(compare(scenario), Comparison)
assert_type(sweep(scenario, {"load": [0.5]}, out="runs"), Sweep)
assert_type(train(scenario, out="runs"), Run)

Scenario(sevrers=[Server()])  # pyright: ignore[reportCallIssue]
Server(sped=2.0)  # pyright: ignore[reportCallIssue]
State(job=1.0)  # pyright: ignore[reportCallIssue]
compare(scenario, job=1000)  # pyright: ignore[reportCallIssue]
Server(speed="fast")  # pyright: ignore[reportArgumentType]
Server(setup=[2.0])  # pyright: ignore[reportArgumentType]
Scenario(servers=[2])  # pyright: ignore[reportArgumentType]
