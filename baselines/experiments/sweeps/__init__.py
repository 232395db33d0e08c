"""Scenario parameters × policies × seeds, saved cell by cell."""

from qenvs.baselines.experiments.sweeps.grid import sweep
from qenvs.baselines.experiments.sweeps.parameters import parse_parameters, parse_values
from qenvs.baselines.results.sweep import Entry, Sweep

__all__ = ["Entry", "Sweep", "parse_parameters", "parse_values", "sweep"]
