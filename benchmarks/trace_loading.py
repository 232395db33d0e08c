"""Time and peak memory of reading traces of growing length.

Run: python benchmarks/trace_loading.py [--rows 1000000 10000000] [--kinds numbers dates]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from qenvs.traces import read_trace

BLOCK = 100_000


def write_trace(path: Path, kind: str, rows: int) -> None:
    """Write Poisson arrivals, as seconds since 1970 or as ISO dates, to the microsecond."""
    rng = np.random.default_rng(0)
    clock = 1_700_000_000 * 10**6
    with path.open("w") as file:
        file.write("job,arrival,size\n")
        for first in range(0, rows, BLOCK):
            count = min(BLOCK, rows - first)
            micros = clock + rng.exponential(10**6, count).astype(np.int64).cumsum()
            clock = int(micros[-1])
            if kind == "dates":
                arrivals = np.datetime_as_string(micros.astype("datetime64[us]")).tolist()
            else:
                arrivals = [f"{tick // 10**6}.{tick % 10**6:06}" for tick in micros.tolist()]
            sizes = (0.001 + rng.exponential(1.0, count)).tolist()
            jobs = zip(range(first, first + count), arrivals, sizes, strict=True)
            file.writelines(f"{job},{arrival},{size:.4f}\n" for job, arrival, size in jobs)


def measure(path: Path) -> tuple[int, float, float]:
    """Return the jobs read, the processor seconds, and the megabytes added to the peak."""
    before, start = peak_megabytes(), time.process_time()
    jobs = read_trace(path).jobs
    return jobs, time.process_time() - start, peak_megabytes() - before


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10**6, 10**7])
    kinds = ["numbers", "dates"]
    parser.add_argument("--kinds", nargs="+", choices=kinds, default=kinds)
    options = parser.parse_args()
    # Every task gets a new process, since a peak of memory cannot be reset.
    context = multiprocessing.get_context("spawn")
    print(f"{'arrivals':<9}{'jobs':>12}{'file MB':>9}{'seconds':>9}{'peak MB':>9}")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        path = Path(folder, "trace.csv")
        for kind in options.kinds:
            for rows in options.rows:
                pool.submit(write_trace, path, kind, rows).result()
                jobs, seconds, peak = pool.submit(measure, path).result()
                size = path.stat().st_size / 1e6
                print(f"{kind:<9}{jobs:>12,}{size:>9.0f}{seconds:>9.1f}{peak:>9.0f}", flush=True)


if __name__ == "__main__":
    main()
