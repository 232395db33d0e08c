"""Write a small job log like a build farm's: `python examples/make_log.py jobs.csv`.

Jobs come faster by day than by night, and some bring a few others with them. Most take a minute
or two, and a few take an hour. Together they offer about three servers' worth of work.
"""

import sys
from pathlib import Path

import numpy as np

DAY = 86_400


def make_log(days=28, seed=0):
    """The text of a CSV file with a row for each job."""
    rng = np.random.default_rng(seed)
    # Thinning a steady stream gives one whose rate peaks at 14:00.
    times = np.sort(rng.uniform(0, days * DAY, rng.poisson(days * 1250)))
    busyness = 0.85 + 0.15 * np.cos(2 * np.pi * (times / DAY - 14 / 24))
    times = times[rng.random(len(times)) < busyness]
    times = np.repeat(times, rng.geometric(0.75, len(times)))
    times = np.sort(times + rng.exponential(20, len(times)))
    seconds = np.clip(rng.lognormal(4.5, 1.15, len(times)), 1, 5400)
    stamps = np.datetime64("2025-03-03T00:00:00") + times.astype("timedelta64[s]")
    rows = (f"{at},{stamps[at]},{size:.1f}\n" for at, size in enumerate(seconds))
    return "job,submitted,duration_s\n" + "".join(rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Name the file to write, as in: python examples/make_log.py jobs.csv")
    path, text = Path(sys.argv[1]), make_log()
    if path.exists() and path.read_bytes() != text.encode():
        sys.exit(f"{path} holds something else. Name another file.")
    path.write_bytes(text.encode())
