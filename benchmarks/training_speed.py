"""The env's share of PPO's time, an agent's time per job, and how soon Ctrl-C takes effect."""

import signal
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from timing import ROUNDS, report, show

from qenvs.baselines import compare, make_policy
from qenvs.model.loading import load_scenario
from qenvs.training.runs.plan import make_plan
from qenvs.training.sb3.learner import SB3Learner

JOBS = 50_000


def env_share():
    """All of the adapter counts as the env: the engine, shaping, drawing jobs and the infos."""
    learner = SB3Learner(make_plan(load_scenario(), "dispatch", "ppo", {}, 0), 0)
    step, inside, shares = learner.envs.step_wait, [], []

    def timed_step():
        started = time.process_time()
        result = step()
        inside.append(time.process_time() - started)
        return result

    learner.envs.step_wait = timed_step
    for _ in range(ROUNDS + 1):
        inside.clear()
        started = time.process_time()
        learner.advance(learner.steps + 30_000, lambda _: None)
        shares.append(sum(inside) / (time.process_time() - started))
    print("PPO's default recipe in fcfs-exp")
    show("percent of the time in the env", 100 * np.array(shares[1:]))


def acting():
    for scenario, agent in (("fcfs-exp", "agent:fcfs-exp"), ("fcfs-ten", "agent:any-servers")):
        options = {"jobs": JOBS, "replications": 1, "warmup": 0, "references": [], "workers": 1}
        runs = {
            name: (partial(compare, scenario, [make_policy(name, scenario)], **options), JOBS)
            for name in ("lwl", agent)
        }
        report(f"Time per job in {scenario}, over lwl's", runs, as_cost=True)


def seconds_to_stop(algo, delay):
    """From the signal to the end of the process."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "qenvs", "train", "--algo", algo, "--out", folder]
        heed = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as run:
            reports = (line for line in run.stderr if "steps: cost" in line)
            next(reports), next(reports)
            time.sleep(delay)
            run.send_signal(signal.SIGINT)
            started = time.perf_counter()
            run.wait()
            return time.perf_counter() - started


if __name__ == "__main__":
    with SB3Learner.one_thread():
        env_share()
    acting()
    print("Seconds from Ctrl-C to exit")
    for name in ("ppo", "afterstate", "search"):
        show(name, np.array([seconds_to_stop(name, delay) for delay in (0.1, 0.4, 0.7)]))
