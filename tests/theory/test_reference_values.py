"""Known answers for every formula, each checked through the public API."""

import json
import os
from pathlib import Path

import pytest

from qenvs.model import Deadline, Power, Saturating, Scenario
from qenvs.theory import BatchQueue, ExponentialQueue, Queue, StaticPolicy

PATH = (
    os.environ.get("QENVS_REFERENCE_VALUES") or Path(__file__).parents[1] / "reference_values.json"
)
CASES = json.loads(Path(PATH).read_text())
TIMES = {"waiting_time": "waiting", "sojourn_time": "response"}


def law(given):
    if given is None:
        return None
    if given["type"] == "geometric":
        return {"law": "geometric", "mean": 1 / given["success_probability"]}
    fields = {key: value for key, value in given.items() if key not in ("type", "definition")}
    return {"law": given["type"], **fields}


def queue_state(given):
    return {"jobs": given["jobs"], "setup_left": given["remaining_setup"]}


def queue(case):
    holding = case["holding_cost"]
    return Queue(
        case["arrival_rate"],
        law(case["service_time"]),
        case["discipline"],
        cost={"unit": "response", "slowdown": "slowdown"}.get(holding["type"]) or law(holding),
        setup=law(case["setup"]),
        running=case.get("running_cost", 0),
        switch_on=case.get("switch_on_cost", 0),
    )


def server(given, **fields):
    prices = {"running": given.get("running_cost"), "switch_on": given.get("switch_on_cost")}
    power = {"setup": law(given["setup"]), "switch_off": "instant"} if given["setup"] else {}
    power |= {"switch_off": given["switch_off"]} if "switch_off" in given else {}
    return {"speed": given.get("speed", 1), "costs": prices, **power, **fields}


def static_policy(scenario, case):
    base = case["basic_policy"]
    keyword = "probabilities" if base["type"] == "random" else "thresholds"
    return StaticPolicy(scenario, **{keyword: base[keyword]})


def system(case):
    holding = case["holding_cost"]
    plain = TIMES[case.get("cost_on", "sojourn_time")]
    cost = {"unit": plain, "system_slowdown": "slowdown"}.get(holding["type"], "holding")
    scenario = Scenario(
        arrival_rate=case["arrival_rate"],
        size=law(case["job_size"]),
        holding_cost=law(holding) if cost == "holding" else None,
        costs={cost: 1},
        servers=[server(own, discipline=case["discipline"]) for own in case["servers"]],
    )
    return static_policy(scenario, case)


def system_state(case):
    return [queue_state(own["state"]) for own in case["servers"]]


def speeds_only(case, name):
    servers = [{"speed": speed, "discipline": "lcfs"} for speed in case["speeds"]]
    pace = {"arrival_rate": case["arrival_rate"]} if "arrival_rate" in case else {"load": 0.5}
    return StaticPolicy({"size": law(case["job_size"]), "servers": servers, **pace}, name)


def exponential_queue(case):
    sizes = {name: case[name] for name in ("servers", "capacity") if name in case}
    return ExponentialQueue(case["arrival_rate"], case["service_rate"], **sizes)


def number_value(case):
    if "number_in_system" in case:
        return exponential_queue(case).value(case["number_in_system"], centred=True)
    costs = case["holding_costs_in_service_order"], case["mean_holding_cost"]
    return exponential_queue(case).holding_value(case["discipline"].lower(), *costs)


def penalties(cost):
    of = TIMES[cost["of"]]
    if cost["type"] == "exponential":
        return [Saturating(of=of, theta=cost["theta"])]
    if cost["type"] == "deadline":
        return [Deadline(of=of, deadline=cost["deadline"])]
    terms = enumerate(cost["coefficients"])
    return [Power(of=of, exponent=power, weight=weight) for power, weight in terms if power]


def batch_queue(case):
    laws = {"batch_size": law(case["batch_size"]), "setup": law(case["setup"])}
    return BatchQueue(case["batch_rate"], law(case["service_time"]), **laws)


def energy_prices(cost):
    return {"running": cost["rate"]} if cost["type"] == "running" else {"switch_on": cost["cost"]}


def backlog_value(case):
    model, cost, backlog = batch_queue(case), case["cost"], case["backlog"]
    if cost["type"] in ("running", "switching"):
        return model.energy_value(backlog, **energy_prices(cost))
    if cost["type"] == "backlog_power":
        return model.backlog_value(cost["power"], backlog)
    return model.value(penalties(cost), backlog)


def backlog_mean_cost_rate(case):
    model, cost = batch_queue(case), case["cost"]
    if cost["type"] == "backlog_power":
        return model.mean_backlog(cost["power"])
    return model.energy_rate(**energy_prices(cost))


def batch_admission_cost(case):
    scenario = Scenario(
        load=0.5,
        size=law(case["service_time"]),
        batch=law(case["batch_size"]),
        costs={"penalties": penalties(case["cost"])},
        servers=[server(own) for own in case["servers"]],
    )
    scenario = scenario.replace(arrival_rate=case["batch_rate"] * scenario.mean_batch)
    state = [[own["backlog"]] if own["backlog"] else [] for own in case["servers"]]
    assignment = [own["assigned_service_times"] for own in case["servers"]]
    return static_policy(scenario, case).batch_cost(state, assignment)


ANSWERS = {
    "value": lambda c: queue(c).value(
        queue_state(c["state"]), c["state"].get("jobs_of_unknown_size", 0)
    ),
    "admission_cost": lambda c: queue(c).admission_cost(queue_state(c["state"]), c["new_job"]),
    "mean_cost_per_job": lambda c: queue(c).mean_cost,
    "switch_off_threshold": lambda c: queue(c).switch_off_threshold,
    "lookahead_value": lambda c: queue(c).lookahead_value(
        queue_state(c["state"]), c["next_arrival_rate"], law(c["next_service_time"])
    ),
    "number_value": number_value,
    "number_admission_cost": lambda c: exponential_queue(c).admission_cost(c["number_in_system"]),
    "dispatch_admission_cost": lambda c: system(c).admission_costs(system_state(c), c["new_job"])[
        c["first_server"]
    ],
    "lookahead_cost": lambda c: system(c).lookahead_costs(
        system_state(c), c["new_job"], c["second_action"]
    )[c["first_server"]],
    "system_mean_cost_per_job": lambda c: system(c).mean_cost,
    "rnd_opt_probability": lambda c: speeds_only(c, "rnd-opt").probabilities[c["server"]],
    "sita_e_threshold": lambda c: speeds_only(c, "sita-e").thresholds[c["threshold_index"]],
    "backlog_value": backlog_value,
    "backlog_mean_cost_rate": backlog_mean_cost_rate,
    "backlog_mean_cost_per_job": lambda c: batch_queue(c).mean_cost(penalties(c["cost"])),
    "backlog_switch_off_threshold": lambda c: batch_queue(c).switch_off_threshold(
        penalties(c["cost"])
    ),
    "batch_admission_cost": batch_admission_cost,
}


def is_numerical(inputs):
    return (
        inputs.get("discipline") in ("SPT", "SRPT", "SPTP")
        or isinstance(inputs.get("second_action"), str)
        or inputs.get("cost", {}).get("type") == "deadline"
    )


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_value(case):
    tolerance = 1e-4 if is_numerical(case["inputs"]) else 1e-6
    assert ANSWERS[case["quantity"]](case["inputs"]) == pytest.approx(case["value"], rel=tolerance)
