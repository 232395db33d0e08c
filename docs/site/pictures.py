"""Draws the pictures of ideas.md from the library's own values: python docs/site/pictures.py"""

from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from qenvs import Scenario, Server, load_scenario
from qenvs.baselines import make_policy, simulate
from qenvs.baselines.plots import save_figure
from qenvs.baselines.reports.canvas import panels, styled
from qenvs.theory import Queue, StaticPolicy

SCENARIO = "fcfs-exp"
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#666666"
PALE = ListedColormap(["#b3d5e8", "#f2cfb3"])
WIDE, HALF = (7.6, 3.0), (3.8, 3.1)


def backlog() -> Figure:
    jobs = simulate(Scenario(load=0.8, servers=[Server()]), "lwl", jobs=9, seed=3).jobs
    arrivals, sizes, departures = jobs["arrival"], jobs["size"], jobs["departure"]
    times = np.linspace(-0.3, departures[-1] + 0.5, 4000)
    has_come = arrivals[:, None] <= times
    work = (has_come * np.clip(departures[:, None] - times, 0, sizes[:, None])).sum(axis=0)
    count = (has_come & (times < departures[:, None])).sum(axis=0)
    figure, (above, below) = panels(2, "A few jobs at one server", (7.6, 1.8), columns=1)
    above.fill_between(times, work, color=PALE(0))
    above.plot(times, work, color=BLUE)
    waits = jobs["start"] - arrivals
    above.vlines(arrivals, waits, waits + sizes, ORANGE, linewidth=2.5, label="a job's size")
    above.set(ylabel="backlog", ylim=(0, None))
    above.legend()
    below.plot(times, count, color=GREY)
    below.set(xlabel="time", ylabel="jobs present", yticks=range(count.max() + 1))
    return figure


def split() -> Figure:
    policy = StaticPolicy(SCENARIO, "sita-e")
    cut, sizes = policy.thresholds[0], np.linspace(0, 7, 1401)
    density = np.gradient(policy.scenario.size_distribution.cdf(sizes), sizes)
    figure, axes = panels(2, f"sita-e sends jobs up to size {cut:.2f} to server 0", HALF)
    parts = (
        ("jobs", density, policy.probabilities),
        ("work", sizes * density, policy.loads / policy.loads.sum()),
    )
    for axis, (what, curve, shares) in zip(axes, parts, strict=True):
        for server, side in enumerate((sizes <= cut, sizes >= cut)):
            label = f"server {server}: {shares[server]:.0%} of the {what}"
            axis.fill_between(sizes, curve, where=side, color=(BLUE, ORANGE)[server], label=label)
        axis.set(xlabel="job size", ylabel=f"density of {what}", ylim=(0, 1.3 * curve.max()))
        axis.legend()
    return figure


def value() -> Figure:
    size = load_scenario(SCENARIO).size
    busy, alone = Queue(0.8, size), Queue(0.0, size)
    figure, (axis,) = panels(1, "The value of a server that holds one job, at load 0.8", WIDE)
    lengths = np.linspace(0.001, 4, 60)
    whole, own = (np.array([queue.value([u]) for u in lengths]) for queue in (busy, alone))
    axis.fill_between(lengths, own, whole, color=PALE(1), label="delay to the jobs yet to come")
    axis.fill_between(lengths, own, color=PALE(0), label="the job's own time")
    axis.plot(lengths, whole, color="black", label="value")
    axis.plot(2, busy.value([2.0]), "o", color="black")
    axis.annotate(
        f"{busy.value([2.0]):.0f}", (2, busy.value([2.0])), (-16, 5), textcoords="offset points"
    )
    axis.set(xlabel="backlog", ylabel="extra response time, in all", xlim=(0, 4), ylim=(0, None))
    axis.legend(reverse=True)
    return figure


def fpi() -> Figure:
    base, sizes = StaticPolicy(SCENARIO, "sita-e"), np.linspace(0.01, 2, 200)
    figure, axes = panels(2, "The cost of admitting a job, with sita-e ever after", HALF)
    for axis, backlogs in zip(axes, ((0.5, 3.0), (1.0, 3.0)), strict=True):
        costs = np.array([base.admission_costs([[u] for u in backlogs], x) for x in sizes])
        for server, (colour, dashes) in enumerate(((BLUE, "-"), (ORANGE, "--"))):
            axis.plot(sizes, costs[:, server], dashes, color=colour, label=f"at server {server}")
        axis.plot(
            sizes, costs.min(axis=1), color="0.85", linewidth=8, zorder=0, label="FPI's choice"
        )
        cut = sizes[costs.argmin(axis=1).argmax()]
        axis.axvline(cut, linestyle=":", color=GREY)
        title = f"backlogs {backlogs[0]:g} and {backlogs[1]:g}: the lines cross at {cut:.1f}"
        axis.set(title=title, xlabel="job size", ylabel="admission cost", ylim=(0, 25))
    axes[0].legend()
    return figure


def lookahead(points: int = 60) -> Figure:
    env = gym.make("qenvs/Dispatch-v0", scenario=SCENARIO)
    backlogs, size = (np.arange(points) + 0.5) * 6 / points, 1.0
    figure, axes = panels(3, f"Where a job of size {size:g} goes", (2.55, 2.8))
    for axis, name in zip(axes, ("lwl", "fpi:sita-e", "lookahead:sita-e"), strict=True):
        policy, choices = make_policy(name, env), np.empty((len(backlogs),) * 2)
        for row, column in np.ndindex(choices.shape):
            queues = [[backlogs[column]], [backlogs[row]]]
            env.reset(seed=0, options={"state": {"queues": queues, "job": size}})
            choices[row, column] = policy.act(env)
        axis.imshow(choices, PALE, origin="lower", extent=(0, 6, 0, 6), vmin=0, vmax=1)
        axis.plot((0, 6), (0, 6), ":", color=GREY)
        axis.text(0.15, 5.8, "to server 0", rotation=90, verticalalignment="top")
        axis.text(5.8, 0.2, "to server 1", horizontalalignment="right")
        axis.set(title=name, xlabel="backlog of server 0")
    axes[0].set_ylabel("backlog of server 1")
    return figure


def _later_cost(first_action: int, copies: int, steps: int, **shaping: str) -> np.ndarray:
    """[copy, step]: minus the rewards after one choice, with sita-e from then on."""
    envs = gym.make_vec("qenvs/Dispatch-v0", num_envs=copies, scenario=SCENARIO, **shaping)
    envs.reset(seed=0, options={"state": {"queues": [[3.0], [0.5]], "job": 2.0}})
    policy, rewards = make_policy("sita-e", envs), []
    for step in range(steps):
        actions = policy.act(envs) if step else np.full(envs.num_envs, first_action)
        rewards.append(envs.step(actions)[1])
    return -np.array(rewards).T


def shaping(copies: int = 4000) -> Figure:
    steps = np.arange(1, 401)
    forms = (
        ("plain reward", BLUE, "-", {}),
        ("shaped reward", GREEN, "--", {"shaping": "sita-e", "shaping_form": "advantage"}),
    )
    figure, (axis,) = panels(1, "How soon the reward shows a bad choice", WIDE)
    for label, colour, dashes, options in forms:
        bad, good = (_later_cost(action, copies, len(steps), **options) for action in (0, 1))
        lost = np.cumsum(bad - good, axis=1)
        mean, error = lost.mean(axis=0), 1.96 * lost.std(axis=0, ddof=1) / np.sqrt(len(lost))
        axis.plot(steps, mean, dashes, color=colour, label=label)
        axis.fill_between(steps, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
    axis.set(xlabel="steps since the choice", ylabel="reward lost so far", xlim=(0, steps[-1]))
    axis.legend(loc="lower right")
    return figure


def draw(picture: Callable[..., Figure], folder: Path, **options: int) -> None:
    with styled():
        save_figure(picture(**options), folder / f"idea-{picture.__name__}.png")


PICTURES = (backlog, split, value, fpi, lookahead, shaping)

if __name__ == "__main__":
    for each in PICTURES:
        draw(each, Path(__file__).parents[1] / "images")
