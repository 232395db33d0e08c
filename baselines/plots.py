"""Figures and HTML reports. matplotlib is loaded when the first one is drawn."""

from qenvs.baselines.reports.canvas import check_figure_path, save_figure
from qenvs.baselines.reports.capacity import plot_servers
from qenvs.baselines.reports.costs import plot_cost, plot_differences, plot_energy, plot_tails
from qenvs.baselines.reports.html import check_report_path, write_report
from qenvs.baselines.reports.logs import plot_trace
from qenvs.baselines.reports.policy_maps import plot_policy
from qenvs.baselines.reports.pools import plot_pool, plot_rules
from qenvs.baselines.reports.profiles import plot_profiles
from qenvs.baselines.reports.timelines import plot_timeline

__all__ = [
    "check_figure_path",
    "check_report_path",
    "plot_cost",
    "plot_differences",
    "plot_energy",
    "plot_policy",
    "plot_pool",
    "plot_profiles",
    "plot_rules",
    "plot_servers",
    "plot_tails",
    "plot_timeline",
    "plot_trace",
    "save_figure",
    "write_report",
]
