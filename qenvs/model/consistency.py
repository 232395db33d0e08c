"""Checks that span several fields of a scenario."""

import math

import numpy as np

from qenvs import limits
from qenvs.checks import unknown, whole_number
from qenvs.errors import InputError, LimitError
from qenvs.model.arrivals import Poisson
from qenvs.model.knowledge import Knowledge
from qenvs.model.quantities import Quantities

#: Times outside this range would overflow, once squared or stored as float32.
_SMALLEST, _LARGEST = 1e-15, 1e15


def check_scenario(scenario: Knowledge) -> None:
    whole_number("servers", sum(group.count for group in scenario.servers), 1, limits.MAX_SERVERS)
    _check_trace(scenario)
    _check_split(scenario)
    _check_classes(scenario)
    _check_batch(scenario)
    _check_pace(scenario)
    _check_costs(scenario)
    _check_information(scenario)
    _check_penalties(scenario)
    _check_size_draws(scenario)


def _check_trace(scenario: Quantities) -> None:
    if scenario.trace is None:
        return
    clashes = [
        name for name in ("size", "size_draws", "batch", "classes") if getattr(scenario, name)
    ]
    if not isinstance(scenario.arrivals, Poisson):
        clashes.append("arrivals")
    if clashes:
        raise InputError(f"a trace brings its own jobs. Remove {' and '.join(clashes)}.")
    if not scenario.trace.mean_gap and (scenario.load or scenario.arrival_rate):
        raise InputError("all the trace's jobs arrive at once, so it has no pace. Remove load.")


def _check_split(scenario: Quantities) -> None:
    if scenario.split is None:
        if scenario.part:
            raise InputError("part needs a split. Give one, such as 0.5, or leave part out.")
        return
    if scenario.trace is None:
        raise InputError(
            "split divides a job log, and there is none. Give a trace, or leave it out: random "
            "jobs for tuning and training are never those that are scored."
        )
    cut, jobs = scenario.first_later_job, scenario.trace.jobs
    if not 2 <= cut < jobs:
        raise InputError(
            f"split = {scenario.split:g} leaves {cut:,} jobs to fit on and {jobs - cut:,} to "
            "score. Choose a share nearer 0.5, or a longer log."
        )
    if not scenario.trace.arrivals[cut - 1]:
        raise InputError(
            f"the {cut:,} jobs before the split all arrive at once, so they give no rate. "
            "Choose a larger split."
        )


def _check_classes(scenario: Quantities) -> None:
    count = scenario.num_servers
    names = [kind.name for kind in scenario.classes if kind.name]
    for index, kind in enumerate(scenario.classes):
        where = f"classes[{index}]" + (f" ({kind.name!r})" if kind.name else "")
        if names.count(kind.name or "") > 1:
            raise InputError(f"{where}: another class has this name. Rename one.")
        if kind.servers == ():
            raise InputError(f"{where}: no server may take it. List at least one in servers.")
        if kind.servers and max(kind.servers) >= count:
            raise InputError(
                f"{where}: there is no server {max(kind.servers)}. Use 0 to {count - 1}."
            )
        if kind.size_factors is not None and len(kind.size_factors) != count:
            raise InputError(f"{where}: size_factors needs {count} numbers, one per server.")


def _check_batch(scenario: Quantities) -> None:
    if scenario.batch is None:
        return
    sizes = scenario.batch.distribution.atoms()[0]
    if not scenario.batch.distribution.is_discrete or (sizes != np.round(sizes)).any():
        raise InputError("batch: must give whole numbers. Use a geometric or discrete law.")
    if scenario.batch.distribution.partial_moment(0, limits.MAX_BATCH_SIZE) > 0:
        raise LimitError(f"batch: can exceed the limit of {limits.MAX_BATCH_SIZE:,} jobs.")


def _check_pace(scenario: Quantities) -> None:
    if scenario.load is not None and scenario.arrival_rate is not None:
        raise InputError("load and arrival_rate both set the pace. Give only one.")
    if math.isnan(scenario.job_rate):
        raise InputError("load is missing. Give it (say, load = 0.8) or arrival_rate.")
    scales = {"the mean size": scenario.mean_size}
    if scenario.trace is None or scenario.trace.mean_gap:
        scales["the arrival rate"] = scenario.job_rate
    for flow in scenario.flows:
        scales[f"the least speed for {flow.name!r} jobs"] = flow.speeds.min()
        scales[f"the greatest speed for {flow.name!r} jobs"] = flow.speeds.max()
    for name, value in scales.items():
        if not _SMALLEST <= value <= _LARGEST:
            raise LimitError(
                f"{name} is {value:g}, outside {_SMALLEST:g} to {_LARGEST:g}. Use other units."
            )


def _check_costs(scenario: Quantities) -> None:
    prices = [price for group in scenario.servers for price in group.costs.fields().values()]
    if not any([*(scenario.costs.fields() | {"ineligible": 0}).values(), *prices]):
        raise InputError("costs: every weight is 0. Set one, such as response = 1.")
    if scenario.has_job_holding_costs and "costs" not in scenario.model_fields_set:
        raise InputError(
            "costs is missing, so holding_cost would count for nothing. "
            "Add costs with holding = 1, or with response = 1 to ignore it."
        )
    if scenario.can_lose_jobs and not scenario.costs.blocking:
        raise InputError(
            "costs.blocking is missing: jobs can be lost here, and losing them would be free. "
            "Set the price of one lost job."
        )


def _check_information(scenario: Knowledge) -> None:
    estimates = scenario.trace.estimates if scenario.trace else None
    if estimates is not None and scenario.size_error:
        raise InputError(
            "information.size_error and the log's own estimates both say what is known of a "
            "size. Remove size_error, or leave out --estimate-column (estimate_column=)."
        )
    if estimates is not None and np.isnan(estimates[: scenario.first_later_job]).all():
        where = " before the split" * bool(scenario.split)
        raise InputError(f"no job of the log{where} has an estimate. Give some, or none at all.")
    if scenario.size_error and not _SMALLEST <= scenario.size_error.moment() <= _LARGEST:
        raise LimitError(
            f"information.size_error has a mean outside {_SMALLEST:g} to {_LARGEST:g}. It is a "
            "factor on the size: give it a mean near 1."
        )
    if 0 < scenario.report_period < _SMALLEST:
        raise LimitError(
            f"information.report_period is below {_SMALLEST:g}. For a current state, give 0."
        )


def _check_size_draws(scenario: Knowledge) -> None:
    if scenario.size_draws and scenario.has_estimates:
        raise InputError(
            "an estimate is of one size, and with size_draws a job has one at each server. "
            "Remove size_draws, or the estimates."
        )
    if scenario.size_draws and scenario.costs.slowdown:
        raise InputError(
            "costs.slowdown divides by a job's size, and with size_draws it has one at each "
            "server. Use a penalty of your own, such as waiting / service_time."
        )


def _check_penalties(scenario: Quantities) -> None:
    count, names = scenario.num_servers, [flow.name for flow in scenario.flows]
    for index, penalty in enumerate(scenario.costs.penalties):
        where = f"costs.penalties[{index}]"
        if penalty.servers and max(penalty.servers) >= count:
            raise InputError(
                f"{where}: there is no server {max(penalty.servers)}. Use 0 to {count - 1}."
            )
        for name in penalty.classes or ():
            if name not in names:
                raise InputError(f"{where}: {unknown('class', name, names)}")
        if penalty.position_factors and scenario.batch is None:
            raise InputError(f"{where}: position_factors needs batches. Give batch, or remove it.")
