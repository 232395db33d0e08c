"""The policies of queueing theory, and fair comparisons between them and agents."""

import pkgutil
from typing import TYPE_CHECKING, Any

from qenvs.baselines.catalog import make_policy, policy_names
from qenvs.baselines.comparing import compare
from qenvs.baselines.coupling import relative_value
from qenvs.baselines.results import Comparison, Estimate, Result
from qenvs.baselines.tuning import Tuned, tune
from qenvs.rules.policy import Policy

if TYPE_CHECKING:
    from qenvs.baselines.optimum import Solution, solve
    from qenvs.baselines.plots import write_report
    from qenvs.baselines.studies import reproduce
    from qenvs.baselines.sweeps import Sweep, sweep

__all__ = [
    "Comparison",
    "Estimate",
    "Policy",
    "Result",
    "Solution",
    "Sweep",
    "Tuned",
    "compare",
    "make_policy",
    "policy_names",
    "relative_value",
    "reproduce",
    "solve",
    "sweep",
    "tune",
    "write_report",
]

#: Names that a plain comparison does not need, and the packages that they are loaded from.
_ON_DEMAND = {
    "Solution": "optimum",
    "solve": "optimum",
    "write_report": "plots",
    "reproduce": "studies",
    "Sweep": "sweeps",
    "sweep": "sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(f"{__name__}.{_ON_DEMAND[name]}:{name}")
