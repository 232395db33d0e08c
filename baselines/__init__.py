"""The policies of queueing theory, and fair comparisons between them and agents."""

from qenvs.baselines.catalog import make_policy, policy_names
from qenvs.baselines.comparing import compare
from qenvs.baselines.coupling import relative_value
from qenvs.baselines.results import Comparison, Estimate, Result
from qenvs.rules.policy import Policy

__all__ = [
    "Comparison",
    "Estimate",
    "Policy",
    "Result",
    "compare",
    "make_policy",
    "policy_names",
    "relative_value",
]
