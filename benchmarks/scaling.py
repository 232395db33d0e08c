"""The pictures and tables of docs/scaling.md.

python benchmarks/scaling.py pictures
python benchmarks/scaling.py log FILE    # the rules on the later half of a log
"""

import sys
from pathlib import Path

from rivals import row

from qenvs import Scenario, read_trace
from qenvs.baselines import compare, simulate
from qenvs.baselines.plots import plot_pool, plot_rules, save_figure

IMAGES = Path(__file__).parents[1] / "docs/images"
NUMBERS = {
    "lwl+keep:": (41, 42, 44, 47),
    "lwl+target:": (0.7, 0.8, 0.87, 0.89),
    "lwl+staffing:": (0.5, 0.75, 1, 1.5, 2.5),
    "lwl+forecast:": (0.375, 0.5, 0.75, 1.25, 2),
    "recent+": (32, 64, 128, 256),
}


def pictures():
    day = simulate("daily-cycle", "agent:daily-cycle", jobs=360_000, progress=False)
    save_figure(plot_pool(day), IMAGES / "pool.png")
    names = [f"{rule}{number}" for rule, numbers in NUMBERS.items() for number in numbers]
    found = compare("daily-cycle", [*names, "agent:daily-cycle"], jobs=108_000, references=[])
    save_figure(plot_rules(found), IMAGES / "rules.png")


def log(path):
    """A setup and an interval each take half a mean job. The load leaves room for the bursts."""
    trace = read_trace(path)
    size = float(trace.sizes[: trace.jobs // 2].mean())
    farm = {"servers": [{"count": 10, "setup": size / 2}], "scaling": {"interval": size / 2}}
    scenario = Scenario(
        trace=trace, load=0.2, split=0.5, costs={"response": 1, "running": 1}, **farm
    )
    for own in compare(scenario):
        figures = (own.cost_per_job, own.difference, own.response_time, own.servers_on)
        row(f"`{own.resolved}`", *figures, "warned" * bool(own.warnings))


if __name__ == "__main__":
    parts = {"pictures": pictures, "log": log}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
