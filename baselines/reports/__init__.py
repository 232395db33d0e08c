"""Figures and HTML pages. Their public names are in `qenvs.baselines.plots`."""
