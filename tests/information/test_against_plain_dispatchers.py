"""What each dispatcher is shown, and when each job leaves, against a plain model in fractions."""

import copy
from fractions import Fraction
from math import exp

import numpy as np
import plain_simulator as plain
import pytest
from helpers import DISCIPLINES

from qenvs import Scenario, Trace
from qenvs.baselines import make_policy, simulate
from qenvs.envs import DispatchEnv

pytestmark = pytest.mark.filterwarnings("ignore:The load is")

SPEEDS = (Fraction(1), Fraction(2))
SHOWN = 3


def quarters(seed, count, longest_gap):
    """Quarters make arrivals, posts and departures coincide."""
    draws = np.random.default_rng(seed).integers([0, 1, 1], [longest_gap, 11, 11], (count, 3))
    gaps, sizes, estimates = ([Fraction(n, 4) for n in column] for column in draws.T.tolist())
    return np.cumsum([Fraction(0), *gaps[1:]]), sizes, estimates


def scenario_of(jobs, information, **server):
    servers = [{"speed": float(speed), **server} for speed in SPEEDS]
    log = Trace(*(np.array(column, float) for column in jobs))
    return Scenario(trace=log, servers=servers, information=information)


class PlainRun:
    """Keeps every job and a copy of the servers at the last post, and works all else out."""

    def __init__(self, period, **server):
        self.servers = [plain.Server(speed=speed, **server) for speed in SPEEDS]
        self.period, self.posted_at, self.sent = period, None, []

    def run_until(self, time):
        due = time // self.period * self.period if self.period else time
        if due != self.posted_at or not self.period:
            self._run(due)
            self.posted, self.posted_at = copy.deepcopy(self.servers), due
            self.sent_before = len(self.sent)
        self._run(time)

    def _run(self, time):
        for server in self.servers:
            server.run_until(time)
            server.history.clear()

    def send(self, dispatcher, index, size, estimate):
        server, time = self.servers[index], size / SPEEDS[index]
        job = plain.Job(len(self.sent), server.now, time, 1, time, error=estimate / size)
        server.jobs.append(job)
        server.rates()
        self.sent.append((dispatcher, index, job))

    def own(self, dispatcher, index, first=0):
        return [job for *route, job in self.sent[first:] if route == [dispatcher, index]]

    def latency(self, dispatcher, index, unit):
        memory = 10 * unit * np.mean([1 / float(speed) for speed in SPEEDS])
        estimate, heard = unit / SPEEDS[index], 0
        ended = [job for job in self.own(dispatcher, index) if job.done is not None]
        for job in sorted(ended, key=lambda job: (job.done, job.number)):
            kept, response = exp((heard - job.done) / memory), job.done - job.arrived
            estimate, heard = max(response, kept * estimate + (1 - kept) * response), job.done
        return estimate

    def listed(self, index):
        server = self.posted[index]
        if server.discipline == "ps":
            return sorted(server.jobs, key=lambda job: (max(job.guess, 0), job.number))
        rank = plain.PRIORITY[server.discipline]
        return sorted(server.jobs, key=lambda j: (j is not server.started, rank(j), j.number))

    def seen(self, dispatcher, index, unit):
        jobs, own = self.listed(index), self.own(dispatcher, index)
        lefts, pending = [max(job.guess, 0) for job in jobs], [j for j in own if j.done is None]
        sent = self.own(dispatcher, index, self.sent_before)
        times = {
            "backlog": sum(lefts) / Fraction(self.servers[index].channels),
            "hidden_work": sum(lefts[SHOWN:]),
            "sent_work": sum(job.estimate for job in sent),
            "outstanding_work": sum(job.estimate for job in pending),
            "latency": self.latency(dispatcher, index, unit),
        }
        for at in range(SHOWN):
            times[f"job{at}.remaining"] = lefts[at] if at < len(jobs) else 0
            times[f"job{at}.size"] = jobs[at].estimate if at < len(jobs) else 0
        counts = {"count": len(jobs), "hidden_count": len(jobs[SHOWN:])}
        counts |= {"sent": len(sent), "outstanding": len(pending)}
        return counts | {name: time / unit for name, time in times.items()}


def check(jobs, period, choose, **server):
    scenario = scenario_of(jobs, {"report_period": float(period), "dispatchers": 3}, **server)
    env = DispatchEnv(scenario, observation="jobs", visible_jobs=SHOWN)
    unit, peer = float(np.mean(jobs[2])), PlainRun(period, **server)
    observation, info = env.reset(seed=1)
    actions = []
    for time, size, estimate in zip(*jobs, strict=True):
        peer.run_until(time)
        expected = {"job.size": estimate / unit, "job.report_age": (time - peer.posted_at) / unit}
        for index in range(2):
            seen = peer.seen(info["dispatcher"], index, unit)
            expected |= {f"server{index}.{name}": value for name, value in seen.items()}
        names = env.observation_names
        assert observation == pytest.approx([float(expected[name]) for name in names], 1e-6, 1e-6)
        actions.append(choose())
        peer.send(info["dispatcher"], actions[-1], size, estimate)
        observation, _, _, _, info = env.step(actions[-1])
    peer.run_until(time + sum(jobs[1]))
    script = iter(actions)
    run = simulate(scenario, lambda _: next(script), seed=1, progress=False)
    assert run.jobs["departure"] == pytest.approx([float(job.done) for *_, job in peer.sent])
    assert run.jobs["dispatcher"].tolist() == [dispatcher for dispatcher, *_ in peer.sent]
    assert run.jobs["estimate"].tolist() == jobs[2]


@pytest.mark.parametrize("period", [0, Fraction(3, 2)])
@pytest.mark.parametrize("discipline", [*DISCIPLINES, "weighted"])
def test_observations_and_departures(discipline, period):
    draws = np.random.default_rng(2)
    check(quarters(3, 40, 6), period, lambda: int(draws.integers(2)), discipline=discipline)


def test_stations():
    check(quarters(4, 40, 3), 1, lambda: 0, discipline="srpt", channels=2)


@pytest.mark.parametrize("discipline", ["fcfs", "srpt"])
def test_posts_outlive_the_growth_of_their_rings(discipline):
    check(quarters(5, 50, 2), 2, lambda: 0, discipline=discipline)


def played(scenario, name, seed=0):
    env, policy, actions = DispatchEnv(scenario), make_policy(name, scenario), []
    env.reset(seed=seed)
    for _ in range(scenario.episode_jobs):
        actions.append(policy.act(env))
        env.step(actions[-1])
    return actions


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_long_queues_are_summed_the_quick_way_to_the_same_backlog(discipline):
    """An env lists every job, and a run under `lwl` does not."""
    draws = np.random.default_rng(6)
    jobs = np.cumsum(draws.exponential(0.05, 400)), *draws.exponential(1, (2, 400))
    scenario = scenario_of(jobs, {}, discipline=discipline)
    actions = played(scenario, "lwl")
    assert simulate(scenario, "lwl", progress=False).jobs["server"].tolist() == actions


@pytest.mark.parametrize("base", ["lwl", "jsq"])
def test_a_correction_adds_own_sends_and_drains_by_the_age(base):
    """Estimates are twice the sizes, so the mean size given one is half of it."""
    draws = np.random.default_rng(7)
    times, sizes = np.cumsum(draws.exponential(0.4, 200)), draws.exponential(1, 200)
    known = {"size_error": 2.0, "report_period": 3.0, "dispatchers": 2}
    run = simulate(scenario_of((times, sizes), known), f"corrected:{base}", progress=False)
    peer = PlainRun(Fraction(3))
    columns = (run.jobs[name].tolist() for name in ("arrival", "size", "dispatcher", "server"))
    for time, size, dispatcher, chosen in zip(*columns, strict=True):
        peer.run_until(Fraction(time))
        scores = []
        for index, posted in enumerate(peer.posted):
            sent = peer.own(dispatcher, index, peer.sent_before)
            work = posted.backlog + sum(job.size for job in sent) - (time - peer.posted_at)
            scores.append(max(work, 0) if base == "lwl" else len(posted.jobs) + len(sent))
        assert scores[chosen] == pytest.approx(min(scores))
        peer.send(dispatcher, chosen, Fraction(size), Fraction(size))
