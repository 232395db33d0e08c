"""Processor time and peak memory of `read_trace`, beside those of pyarrow alone.

Alone, pyarrow reads the CSV with its defaults and turns two columns into NumPy arrays.
Each reading has a process of its own, which first reads a small file so that imports do not count.

Run: python benchmarks/trace_loading.py [--rows 2000000 10000000] [--kinds numbers] [--repeats 3]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from qenvs.traces import read_trace

BLOCK = 100_000
KINDS = ["numbers", "dates", "floats"]


def write_log(path: Path, kind: str, rows: int) -> None:
    """Write Poisson arrivals as seconds since 1970, as ISO dates, or as floats with every digit."""
    rng, clock = np.random.default_rng(0), 1_700_000_000 * 10**6
    with path.open("wb") as file:
        file.write(b"job,arrival,size\n")
        for first in range(0, rows, BLOCK):
            count = min(BLOCK, rows - first)
            micros = clock + rng.exponential(10**6, count).astype(np.int64).cumsum()
            clock, sizes = int(micros[-1]), 0.001 + rng.exponential(1.0, count)
            if kind == "dates":
                arrivals = pa.array(micros.astype("datetime64[us]"))
            elif kind == "numbers":
                arrivals = pc.utf8_replace_slice(pa.array(micros).cast(pa.string()), 10, 10, ".")
            else:
                arrivals = pa.array((micros - 1_700_000_000 * 10**6) / 999_999.7)
            columns = [np.arange(first, first + count), arrivals]
            columns.append(sizes if kind == "floats" else sizes.round(4))
            plain = arrow_csv.WriteOptions(include_header=False, quoting_style="none")
            arrow_csv.write_csv(pa.table(columns, names=["job", "arrival", "size"]), file, plain)


def by_qenvs(path: Path) -> int:
    return read_trace(path).jobs


def by_pyarrow(path: Path) -> int:
    table = arrow_csv.read_csv(path)
    return min(len(table[name].to_numpy()) for name in ("arrival", "size"))


def measure(read: Callable[[Path], int], small: Path, path: Path, rows: int) -> tuple[float, float]:
    """Return the processor seconds, and the megabytes added to the peak."""
    read(small)
    before, start = peak_megabytes(), time.process_time()
    if read(path) != rows:
        raise RuntimeError(f"{read.__name__} lost rows.")
    return time.process_time() - start, peak_megabytes() - before


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[2 * 10**6, 10**7])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    # Every task gets a new process, since a peak of memory cannot be reset.
    context = multiprocessing.get_context("spawn")
    print("arrivals         rows  file MB  seconds  alone  ratio (range)     peak MB  alone")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool,
    ):
        small, path = Path(folder, "small.csv"), Path(folder, "log.csv")
        for kind in options.kinds:
            pool.submit(write_log, small, kind, 100).result()
            for rows in options.rows:
                pool.submit(write_log, path, kind, rows).result()
                runs = np.array(  # (repeats, readers, seconds and megabytes)
                    [
                        [
                            pool.submit(measure, read, small, path, rows).result()
                            for read in (by_qenvs, by_pyarrow)
                        ]
                        for _ in range(options.repeats)
                    ]
                )
                (seconds, peak), (alone, peak_alone) = np.median(runs, axis=0)
                low, middle, high = np.quantile(runs[:, 0, 0] / runs[:, 1, 0], [0, 0.5, 1])
                print(
                    f"{kind:<9}{rows:>12,}{path.stat().st_size / 1e6:>9.0f}{seconds:>9.2f}"
                    f"{alone:>7.2f}{middle:>7.2f} ({low:.2f}-{high:.2f})"
                    f"{peak:>9.0f}{peak_alone:>7.0f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
