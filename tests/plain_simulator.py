"""A slow and obvious simulator, in exact fractions, that shares nothing with the engine."""

from dataclasses import dataclass, field
from fractions import Fraction
from math import inf
from typing import NamedTuple


@dataclass(eq=False)
class Job:
    number: int
    arrived: Fraction
    size: Fraction
    holding: Fraction
    left: Fraction
    began: Fraction | None = None
    done: Fraction | None = None


class Period(NamedTuple):
    start: Fraction
    end: Fraction
    state: str
    jobs: int
    serving: Fraction
    backlogs: tuple  # at the start and at the end


PRIORITY = {
    "fcfs": lambda job: 0,
    "lcfs": lambda job: -job.number,
    "srpt": lambda job: job.left,
    "sptp": lambda job: job.left * job.size,
    "weighted": lambda job: job.left / job.holding,
    "spt": lambda job: job.size,
}


@dataclass
class Server:
    discipline: str = "fcfs"
    speed: Fraction = Fraction(1)
    setup: Fraction = Fraction(0)
    timer: float = inf
    channels: int = 1
    capacity: float = inf
    jobs: list = field(default_factory=list)
    now: Fraction = Fraction(0)
    idle_since: Fraction = Fraction(0)
    started: Job | None = None
    switch_ons: int = 0
    switch_offs: int = 0
    backlog_areas: tuple = (0, 0)
    history: list = field(default_factory=list)

    def __post_init__(self):
        self.ready_at = Fraction(0) if self.timer == inf else None  # None while off
        self.time_in = dict.fromkeys(("off", "setup", "idle", "busy"), Fraction(0))

    @property
    def state(self):
        if self.ready_at is None:
            return "off"
        return "setup" if self.ready_at > self.now else "busy" if self.jobs else "idle"

    @property
    def backlog(self):
        setup = self.ready_at - self.now if self.state == "setup" else 0
        return setup + sum(job.left for job in self.jobs) / Fraction(self.channels)

    def wake(self):
        if self.state == "off":
            self.ready_at = self.idle_since = self.now + self.setup
            self.switch_ons += 1

    def rates(self):
        if self.state != "busy":
            return {}
        if self.discipline == "ps":
            return dict.fromkeys(self.jobs, Fraction(1, len(self.jobs)))
        ranked = sorted(self.jobs, key=lambda job: (PRIORITY[self.discipline](job), job.number))
        if self.discipline == "spt":
            self.started = self.started if self.started in self.jobs else ranked[0]
            return {self.started: 1}
        return dict.fromkeys(ranked[: self.channels], 1)

    def next_event(self):
        if self.state == "busy":
            return self.now + min(job.left / rate for job, rate in self.rates().items())
        if self.state == "idle":
            return max(self.now, self.idle_since + self.timer)
        return self.ready_at if self.state == "setup" else inf

    def run_until(self, end):
        while True:
            event, state, rates, before = self.next_event(), self.state, self.rates(), self.backlog
            span = min(event, end) - self.now
            self.time_in[state] += span
            start, present = self.now, len(self.jobs)
            self.now += span
            for job, rate in rates.items():
                if span and job.began is None:
                    job.began = start
                job.left -= rate * span
                if job.left == 0:
                    job.done = self.idle_since = self.now
                    self.jobs.remove(job)
            after, (area, square) = self.backlog, self.backlog_areas
            serving = sum(rates.values())
            self.history.append(Period(start, self.now, state, present, serving, (before, after)))
            middle = (before + after) / 2  # Simpson's rule is exact here
            simpson = (before**2 + 4 * middle**2 + after**2) / 6
            self.backlog_areas = area + span * middle, square + span * simpson
            if event > end:
                return
            if state == "idle":
                self.ready_at = None
                self.switch_offs += 1


def backlog_cost(server, integral):
    """What a server has paid for a function of its backlog, given that function's integral."""
    spans = ((period.end - period.start, *period.backlogs) for period in server.history)
    return sum(
        span * (integral(before) - integral(after)) / (before - after)
        for span, before, after in spans
        if before > after
    )


def simulate(servers, arrivals):
    """`arrivals` holds (time, size, holding cost, server, stay-on flags or None) for each job.

    Returns each job, or None if it was lost; the system is drained after the last.
    """
    jobs = []
    for number, (time, size, holding, choice, stay_on) in enumerate(arrivals):
        for server in servers if number else []:
            server.run_until(time)
        target, work = servers[choice], size / servers[choice].speed
        is_full = len(target.jobs) >= target.capacity
        jobs.append(None if is_full else Job(number, time, work, holding, work))
        if not is_full:
            target.wake()
            target.jobs.append(jobs[-1])
            target.rates()
        for server, stays in zip(servers, stay_on or [], strict=False):
            server.timer = inf if stays else 0
            if stays:
                server.wake()
    while any(server.jobs for server in servers):
        time = min(server.next_event() for server in servers if server.jobs)
        for server in servers:
            server.run_until(time)
    return jobs
