"""The switch-off rules that follow a policy's name."""

import pytest

from qenvs import load_scenario
from qenvs.baselines import make_policy


@pytest.mark.parametrize("name", ["lwl+threshold", "lwl+best"])
def test_a_rule_from_a_formula_is_marked_where_that_is_not_exact(name):
    even = load_scenario("energy-two").replace(arrivals={"process": "renewal", "gap": 1})
    assert make_policy(name, "energy-two").approximations == ()
    assert "Poisson" in str(make_policy(name, even).approximations)
