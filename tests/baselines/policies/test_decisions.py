"""What each rule chooses, decision by decision."""

import copy
import itertools
from fractions import Fraction

import gymnasium as gym
import numpy as np
import plain_simulator as plain
import pytest
from helpers import DISCIPLINES, UNIFORM

from qenvs import InputError, NotApplicableError, Scenario, load_scenario
from qenvs.baselines import make_policy
from qenvs.theory import StaticPolicy

ID = "qenvs/Dispatch-v0"


def decisions(scenario, names, steps=300):
    """Each policy's choices along the first one's paths, [policy, step, env]."""
    envs = gym.make_vec(ID, 16, scenario=scenario)
    envs.reset(seed=0)
    policies, found = [make_policy(name, envs) for name in names], []
    for _ in range(steps):
        found.append([policy.act(envs) for policy in policies])
        envs.step(found[-1][0])
    return np.swapaxes(found, 0, 1)


def alike(discipline, cost="response", count=3):
    servers = [{"count": count, "discipline": discipline}]
    return Scenario(load=0.8, size=UNIFORM, servers=servers, costs={cost: 1})


@pytest.mark.parametrize(
    ("scenario", "policy", "same"),
    [
        (alike("fcfs"), "fpi:rnd-uniform", "lwl"),
        (alike("fcfs", "slowdown"), "fpi:rnd-uniform", "lwl"),
        (alike("lcfs"), "fpi:rnd-uniform", "jsq"),
        (alike("lcfs", "slowdown"), "fpi:rnd-uniform", "myopic"),
        (alike("fcfs"), "fpi-counts:rnd-uniform", "jsq"),
        (alike("fcfs"), "sed", "jsq"),
        ("ps-fixed", "fpi:rnd-rho", "lwl-beta:0.5"),
        ("slowdown-fcfs", "myopic", "lwl-plus"),
        ("slowdown-fcfs", "greedy", "lwl-beta:1"),
        ("energy-mixed", "greedy-energy", "myopic"),
    ],
)
def test_known_reductions(scenario, policy, same):
    ours, theirs = decisions(scenario, [policy, same])
    assert np.array_equal(ours, theirs)
    assert len(np.unique(ours)) > 1


def choice(policy, scenario, queues, job=1.0, seed=0):
    env = gym.make(ID, scenario=scenario)
    env.reset(seed=seed, options={"state": {"queues": queues, "job": job}})
    return make_policy(policy, env).act(env)


@pytest.mark.parametrize("policy", ["jsq", "lwl"])
def test_ties_go_to_the_faster_server_and_then_the_first(policy):
    scenario = Scenario(load=0.5, servers=[{"speed": 1}, {"speed": 2, "count": 2}])
    assert choice(policy, scenario, [[1.0], [1.0], [1.0]]) == 1
    assert choice(policy, scenario, [[], [1.0], [1.0]]) == 0


def finishing_times(discipline, speed, queue, size):
    """With no arrivals, from the plain simulator: of the jobs present, then of a new one."""
    server = plain.Server(discipline, Fraction(speed))
    jobs = queue.jobs[::-1] if discipline == "lcfs" else queue.jobs
    server.jobs = [
        plain.Job(at, 0, Fraction(job.size), 1, Fraction(job.remaining))
        for at, job in enumerate(jobs)
    ]
    server.started = server.jobs[0] if jobs else None
    if size:
        server.jobs.append(plain.Job(99, 0, Fraction(size / speed), 1, Fraction(size / speed)))
    everyone = list(server.jobs)
    server.run_until(Fraction(10**6))
    return [(job.done, job.size * speed) for job in everyone]


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_myopic_and_greedy_against_playing_each_choice_out(discipline):
    speeds = (1, 0.75)
    servers = [{"speed": speed, "discipline": discipline} for speed in speeds]
    env = gym.make(ID, scenario=Scenario(load=0.9, servers=servers, costs={"slowdown": 1}))
    env.reset(seed=1)
    myopic, greedy = make_policy("myopic", env), make_policy("greedy", env)
    for step in range(60):
        state, added, own = env.get_state(), [], []
        for speed, queue in zip(speeds, state.queues, strict=True):
            before, after = (
                finishing_times(discipline, speed, queue, y) for y in (0, state.job.size)
            )
            added.append(sum(t / y for t, y in after) - sum(t / y for t, y in before))
            own.append(after[-1][0])
        assert (myopic.act(env), greedy.act(env)) == (np.argmin(added), np.argmin(own))
        env.step(step % 2)


def test_round_robin_takes_turns():
    assert decisions(alike("fcfs"), ["round-robin"], 5)[0, :, 0].tolist() == [0, 1, 2, 0, 1]


@pytest.mark.parametrize(
    ("policy", "queues", "shares"),
    [
        ("jiq", [[1.0], [], []], [0, 1 / 2, 1 / 2]),
        ("jiq", [[1.0], [1.0], [1.0, 1.0]], [1 / 3] * 3),
        ("power-of-d", [[], [1.0], [1.0, 1.0]], [2 / 3, 1 / 3, 0]),
        ("power-of-d:9", [[1.0], [], [1.0]], [0, 1, 0]),
    ],
)
def test_sampling_rules_choose_with_the_right_odds(policy, queues, shares):
    envs = gym.make_vec(ID, 600, scenario=alike("fcfs"))
    envs.reset(seed=0, options={"state": queues})
    found = np.bincount(make_policy(policy, envs).act(envs), minlength=3) / 600
    assert (
        np.abs(found - shares) <= 4 * np.sqrt(np.multiply(shares, np.subtract(1, shares)) / 600)
    ).all()


def test_recent_prefers_the_server_that_was_busy_last():
    env = gym.make(ID, scenario=Scenario(arrival_rate=1e-3, servers=[{"count": 3}]))
    env.reset(seed=0, options={"state": {"queues": [[0.1], [0.3], []], "job": 0.2}})
    env.step(2)
    assert make_policy("recent", env).act(env) == 1


@pytest.mark.parametrize("second", [None, "myopic", "lwl"])
@pytest.mark.parametrize("name", ["energy-mixed", "slowdown-lcfs"])
def test_lookahead_takes_the_least_of_its_costs(name, second):
    env, base = gym.make(ID, scenario=name), StaticPolicy(name, "rnd-rho")
    kind = {None: "lookahead", "myopic": "lookahead-dynamic", "lwl": "lookahead-lwl"}[second]
    policy, seconds = (
        make_policy(f"{kind}:rnd-rho", env),
        [second] if second else range(env.action_space.n),
    )
    env.reset(seed=0)
    for _ in range(15):
        state = env.get_state()
        costs = np.min([base.lookahead_costs(state, state.job, then) for then in seconds], axis=0)
        assert costs[policy.act(env)] == pytest.approx(costs.min(), rel=1e-9)
        env.step(policy.act(env))


def test_a_planned_batch_is_the_best_of_all_its_assignments():
    scenario = load_scenario("batch-energy").replace(batch=3)
    scenario = scenario.replace(servers=[scenario.servers[0].replace(setup=1.0)])
    env, base = gym.make(ID, scenario=scenario), StaticPolicy(scenario, "rnd-rho")
    planner, one_by_one = make_policy("fpi-batch:rnd-rho", env), make_policy("fpi:rnd-rho", env)
    env.reset(seed=0)
    differed = False
    for _ in range(12):
        state, sizes, plan = env.get_state(), [], []
        for _ in range(3):
            sizes.append(env.get_state().job.size)
            plan.append(planner.act(env))
            differed |= plan[-1] != one_by_one.act(env)
            env.step(plan[-1])
        costs = {
            way: base.batch_cost(
                state, [np.compress(np.equal(way, at), sizes).tolist() for at in (0, 1)]
            )
            for way in itertools.product((0, 1), repeat=3)
        }
        assert costs[tuple(plan)] == pytest.approx(min(costs.values()), rel=1e-9)
    assert differed


def test_number_aware_policies_cannot_see_sizes():
    for policy in ("fpi-counts", "sed", "jsq"):
        for first, second in itertools.product(range(7), range(3)):
            sizes = [([[a] * first, [b] * second], c) for a, b, c in ((0.1, 9, 0.1), (9, 0.1, 9))]
            assert len({choice(policy, "slow-server", *state) for state in sizes}) == 1


@pytest.mark.parametrize(
    "policy", ["jsq", "lwl", "jiq", "power-of-d", "sed", "fpi", "rnd-opt", "sita-e"]
)
def test_no_policy_makes_an_ineligible_choice(policy):
    classes = [{"servers": [0, 1]}, {"servers": [1, 2]}]
    costs = {"response": 1, "blocking": 5}
    scenario = Scenario(
        load=1.2, servers=[{"count": 3, "capacity": 2}], classes=classes, costs=costs
    )
    envs = gym.make_vec(ID, 16, scenario=scenario)
    envs.reset(seed=0)
    act = make_policy(policy, envs).act
    infos = [envs.step(act(envs))[4] for _ in range(100)]
    assert not any(info["cost_ineligible"].any() for info in infos)
    assert any(info["cost_blocking"].any() for info in infos)


def test_fpi_refuses_a_job_that_would_cost_more_than_its_loss():
    scenario = Scenario(load=0.5, allow_refusal=True, costs={"response": 1, "blocking": 5})
    assert [choice("fpi", scenario, [[], []], size) for size in (1.0, 3.0)] == [0, 2]


def test_acting_changes_nothing():
    env = gym.make(ID, scenario="srpt-exp")
    env.reset(seed=0, options={"state": [np.linspace(9, 1, 50).tolist(), []]})
    twin, policies = copy.deepcopy(env), [make_policy(name, env) for name in ("fpi", "jiq")]
    for _ in range(200):
        assert [policy.act(env) for policy in policies] == [policy.act(env) for policy in policies]
        assert env.step(0)[1] == twin.step(0)[1]


@pytest.mark.parametrize(
    ("policy", "scenario", "error", "message"),
    [
        ("lwll", "fcfs-exp", InputError, "Did you mean 'lwl'"),
        ("lwl:3", "fcfs-exp", InputError, "should be written 'lwl'"),
        ("fpi:jsq", "fcfs-exp", InputError, "base policy 'jsq'"),
        ("power-of-d:0", "fcfs-exp", InputError, "d must be a whole number"),
        ("lwl+soon", "energy-two", InputError, "switch-off rule 'soon'"),
        (3, "fcfs-exp", InputError, "A policy is a name"),
        ("fpi:rnd-uniform", "fcfs-fixed", NotApplicableError, "server 1 is unstable.*rnd-rho"),
        ("lookahead", "park", NotApplicableError, r"E\[X²\] is infinite.*fpi"),
        ("lookahead-lwl", "batch-energy", NotApplicableError, "batches"),
        ("fpi-counts:sita-e", "fcfs-exp", NotApplicableError, "reads sizes"),
        (
            "fpi",
            alike("srpt").replace(costs={"penalties": [{"kind": "deadline", "deadline": 2}]}),
            NotApplicableError,
            "waiting_deadline_2",
        ),
    ],
)
def test_bad_policies_are_refused_by_name(policy, scenario, error, message):
    with pytest.raises(error, match=message):
        make_policy(policy, scenario)


def test_a_policy_refuses_an_env_that_it_does_not_fit():
    env = gym.make(ID, scenario="energy-two")
    env.reset()
    with pytest.raises(InputError, match="made for other servers"):
        make_policy("fpi", "park").act(env)
    with pytest.raises(InputError, match="DispatchSwitchOff"):
        make_policy("lwl+never", env).act(env)
