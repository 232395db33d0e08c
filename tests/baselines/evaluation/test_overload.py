"""An overload is told before the run, and the default run is then short."""

import pytest
from helpers import simulate

from qenvs import QueueWarning
from qenvs.baselines import compare

TIED = {
    "servers": [{"count": 2, "discipline": "srpt"}],
    "classes": [{"name": "tied", "rate": 1.2, "servers": [0]}, {"rate": 0.1}],
}


class StartedError(Exception):
    pass


def never_runs(observation):
    raise StartedError


def test_the_results_name_the_class_and_the_default_run_is_short():
    found = compare(TIED, ["lwl"], replications=2, progress=False)
    assert found.jobs_per_replication == 10_000
    assert "Unstable: the load is 1.2 at server 0, from the class 'tied'" in found.warnings[0]
    assert found.yardstick is None


def test_it_is_said_before_the_first_job(capsys):
    with pytest.raises(StartedError):
        compare(TIED, [never_runs])
    assert "1.2 at server 0" in capsys.readouterr().err


def test_a_long_run_warns_even_without_progress():
    with pytest.warns(QueueWarning, match="1.2 at server 0.*square"), pytest.raises(StartedError):
        simulate(TIED, [never_runs], 10**6)


def test_so_does_one_that_only_losses_can_keep_stable(capsys):
    lossy = TIED | {"allow_refusal": True, "costs": {"response": 1, "blocking": 1e9}}
    with pytest.raises(StartedError):
        compare(lossy, [never_runs], jobs=10**6)
    assert "unless jobs are lost" in capsys.readouterr().err


def test_a_run_is_too_short_for_the_load_of_its_busiest_server():
    busy = TIED | {"classes": [{"rate": 0.99, "servers": [0]}, {"rate": 0.01}]}
    assert "Too short for load 0.99" in simulate(busy, ["lwl"], 2000, 2).warnings[0]
