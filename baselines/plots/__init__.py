"""Figures and HTML reports. matplotlib is loaded when the first one is drawn."""

from qenvs.baselines.plots.canvas import check_figure_path, save_figure
from qenvs.baselines.plots.policy import plot_policy
from qenvs.baselines.plots.report import check_report_path, write_report
from qenvs.baselines.plots.results import plot_cost, plot_differences, plot_energy, plot_tails

__all__ = [
    "check_figure_path",
    "check_report_path",
    "plot_cost",
    "plot_differences",
    "plot_energy",
    "plot_policy",
    "plot_tails",
    "save_figure",
    "write_report",
]
