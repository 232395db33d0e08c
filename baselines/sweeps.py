"""Sweeps by their public names. They are made in `experiments`."""

from qenvs.baselines.experiments.sweeps import Entry, Sweep, parse_parameters, parse_values, sweep

__all__ = ["Entry", "Sweep", "parse_parameters", "parse_values", "sweep"]
