"""The speeds of least mean slowdown, for a total of 2: python benchmarks/constellations.py

For each number of LCFS servers under myopic dispatching, a simplex search starts from equal speeds.
Every trial meets the same jobs, on seeds that evaluation never uses. The study
`constellation-speeds` scores what is found.
"""

import numpy as np
from scipy import optimize

from qenvs import load_scenario
from qenvs.baselines import make_policy
from qenvs.baselines.runner.trials import trial_cost

BASE, TOTAL_SPEED, JOBS = load_scenario("slowdown-lcfs"), 2.0, 1_000_000


def speeds_of(steps):
    """Each step is the logarithm of a server's speed over that of the next."""
    weights = np.exp(-np.cumsum([0, *steps]))
    return np.sort(TOTAL_SPEED * weights / weights.sum())[::-1]


def slowdown(steps) -> float:
    servers = [{"speed": speed, "discipline": "lcfs"} for speed in speeds_of(steps).tolist()]
    return trial_cost(make_policy("myopic", BASE.replace(servers=servers)), JOBS)


def main() -> None:
    for count in (2, 3, 4):
        simplex = np.vstack([np.zeros(count - 1), np.eye(count - 1)])
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 1e-3}
        found = optimize.minimize(slowdown, simplex[0], method="Nelder-Mead", options=options)
        speeds = ", ".join(f"{speed:.3f}" for speed in speeds_of(found.x))
        print(f"{count} servers: {speeds}; {found.fun:.4f} after {found.nfev} trials", flush=True)


if __name__ == "__main__":
    main()
