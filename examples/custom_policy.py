"""A policy of your own is a function from an observation to an action."""

from numba import njit

from qenvs.baselines import compare


@njit  # optional: with it, the policy runs inside the compiled loop
def long_jobs_apart(observation):
    """The least backlog, but the longest jobs join the longer queue."""
    size, first, second = observation
    shorter = 0 if first <= second else 1
    return 1 - shorter if size > 3.0 else shorter


result = compare("fcfs-exp", [long_jobs_apart, "lwl", "lookahead"], jobs=100_000)
print(result)
