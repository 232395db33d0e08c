"""`servers=`, and what a log's user is told about the scenario."""

import pytest

from qenvs import InputError, Trace, load_scenario
from qenvs.baselines import compare, simulate, solve

LOG = Trace([0, 1, 2, 3, 4], [1, 1, 1, 6, 6])


def test_a_load_is_kept_and_any_other_pace_stays():
    assert load_scenario("fcfs-exp", servers=5).job_rate == pytest.approx(4)
    assert load_scenario({"arrival_rate": 1.5}, servers=5).offered_load == pytest.approx(0.3)
    assert load_scenario(trace=LOG, servers=6).offered_load == pytest.approx(0.5)
    farm, small = load_scenario("energy-farm"), load_scenario("energy-farm", servers=3)
    assert small.each_server == farm.each_server[:3]
    assert load_scenario("fcfs-exp", servers=2).fingerprint == load_scenario().fingerprint
    assert load_scenario({"load": 0.5, "servers": [{}, {}]}, servers=3).num_servers == 3


@pytest.mark.parametrize(
    ("scenario", "count", "message"),
    [
        ("slow-server", 3, "one kind of server, and slow-server has 2"),
        ({"load": 0.5, "classes": [{"servers": [0, 1]}]}, 3, "one by one"),
        ("fcfs-exp", 0, "servers must be a whole number"),
        ("fcfs-exp", 2.5, "servers must be a whole number"),
        ("fcfs-exp", 10**6, "past the limit"),
    ],
)
def test_a_count_that_has_no_meaning_is_refused(scenario, count, message):
    with pytest.raises(InputError, match=message):
        load_scenario(scenario, servers=count)


def test_the_solver_takes_it():
    assert solve(
        "fcfs-exp", servers=1, space="counts", load=0.5, progress=False
    ).cost == pytest.approx(2, rel=1e-3)


def told(scenario, **options):
    return " ".join(str(compare(scenario, ["lwl"], trace=LOG, progress=False, **options)).split())


def test_what_was_assumed_or_left_unused_is_said(tmp_path):
    assert "Two servers were assumed. As recorded, the log offers 3 servers' worth" in told(None)
    assert "assumed" not in told(None, servers=4) + told("fcfs-ten")
    assert "own load" not in told(None) + told("fcfs-exp", load=0.5)
    assert "own load of 0.8 is not used" in told("fcfs-exp")
    (tmp_path / "own.toml").write_text("[costs]\nslowdown = 1")
    assert "assumed" in told(tmp_path / "own.toml")
    with pytest.raises(InputError, match=r"own\.toml: load is missing"):
        load_scenario(tmp_path / "own.toml")


def test_the_title_gives_the_servers_and_the_load_of_the_jobs_that_were_run():
    assert "on 4 servers at load 0.75:" in told(None, servers=4)
    assert "on 4 servers at load 0.25:" in told(None, servers=4, jobs=3)
    assert "Unstable" not in told(None, jobs=3)
    run = simulate(None, "lwl", trace=LOG, servers=4, jobs=3, progress=False)
    assert "on 4 servers at load 0.25:" in str(run)
    assert "fcfs-exp on 1 server at" in str(
        simulate(None, "lwl", servers=1, jobs=3, progress=False)
    )
