"""Replaying in the plain simulator what an env did, and charging each job from the scenario."""

from fractions import Fraction
from itertools import accumulate
from math import inf

import gymnasium as gym
import numpy as np
import plain_simulator as plain


def peers_of(scenario):
    return [
        plain.Server(
            own.discipline,
            Fraction(own.speed),
            Fraction(own.setup.moment()),
            inf if own.idle_limit == inf else Fraction(own.idle_limit),
        )
        for own in scenario.each_server
    ]


def check_against_plain(run):
    """Every job of a `Simulation` leaves when the plain simulator says, given its server."""
    for index, peer in enumerate(peers_of(run.scenario)):
        own = {name: column[run.jobs["server"] == index] for name, column in run.jobs.items()}
        rows = zip(own["arrival"].tolist(), own["size"].tolist(), strict=True)
        arrivals = [(Fraction(time), Fraction(size), 1, 0, None) for time, size in rows]
        if arrivals and arrivals[0][0]:
            peer.run_until(arrivals[0][0])
        done = [float(job.done) for job in plain.simulate([peer], arrivals)] if arrivals else []
        np.testing.assert_allclose(own["departure"], done, rtol=0, atol=1e-9)
    assert run.jobs["server"].min() >= 0


def played(scenario, size_at=lambda job, server: job.size, **settings):
    """An episode of random actions: its new jobs, actions and infos, and the plain run of it."""
    env = gym.make("qenvs/Dispatch-v0", scenario=scenario, **settings).unwrapped
    env.reset(seed=1)
    actions = np.random.default_rng(2).integers(scenario.num_servers, size=scenario.drain_after)
    jobs, infos = [], []
    for action in actions:
        jobs.append(env.get_state().job)
        infos.append(env.step(action)[-1])
    times = accumulate((Fraction(info["dt"]) for info in infos[:-1]), initial=Fraction(0))
    arrivals = [
        (time, Fraction(size_at(job, action)), 1, action, None)
        for time, job, action in zip(times, jobs, actions.tolist(), strict=True)
    ]
    peers = peers_of(scenario)
    return jobs, actions, infos, peers, plain.simulate(peers, arrivals)
