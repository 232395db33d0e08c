"""Scenario parameters × policies × seeds, saved cell by cell."""

from qenvs.baselines.sweeps.parameters import parse_parameters, parse_values
from qenvs.baselines.sweeps.results import Entry, Sweep
from qenvs.baselines.sweeps.sweeping import sweep

__all__ = ["Entry", "Sweep", "parse_parameters", "parse_values", "sweep"]
