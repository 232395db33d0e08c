"""What is printed keeps its digits at any scale."""

import pytest
from helpers import simulate

from qenvs.baselines.results.estimate import Estimate


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate(2.78191, 0.00551), "2.7819 ± 0.0055"),
        (Estimate(12345.6, 210.0), "12,346 ± 210"),
        (Estimate(1.3441e-12, 3.8e-14), "1.344e-12 ± 3.8e-14"),
        (Estimate(-1.3441e40, 3.8e38), "-1.344e+40 ± 3.8e+38"),
        (Estimate(0.0, 3.8e-14), "0.0e+00 ± 3.8e-14"),
        (Estimate(1.00000000123, 4.5e-10), "1.00000000123e+00 ± 4.5e-10"),
        (Estimate(2.5, 1e-16), "2.5"),
        (Estimate(1.23456e30), "1.235e+30"),
        (Estimate(1.23456e-30), "1.235e-30"),
    ],
)
def test_an_estimate_is_shown_to_the_second_digit_of_its_interval(estimate, text):
    assert str(estimate) == text


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_an_interval_neither_underflows_nor_overflows(unit):
    scaled = Estimate.of([unit, 2 * unit, 4 * unit])
    assert scaled.ci95 / unit == pytest.approx(Estimate.of([1, 2, 4]).ci95)


@pytest.mark.parametrize("unit", [1e-12, 1e14])
def test_a_table_can_be_read_back_in_any_unit(unit):
    found = simulate({"load": 0.5, "size": {"law": "exponential", "mean": unit}}, ["lwl"], 2000)
    row = next(line for line in str(found).splitlines() if line.startswith("lwl"))
    _, _, mean, _, width, *_ = row.split()
    assert float(mean) / found[0].cost_per_job.mean == pytest.approx(1, rel=1e-2)
    assert float(width) / found[0].cost_per_job.ci95 == pytest.approx(1, rel=0.05)
    assert max(map(len, row.split())) <= 10


def test_a_tiny_share_is_not_shown_as_0_nor_a_huge_one_in_full():
    scenario = {"load": 1e-6, "size": 1, "servers": [{"switch_off": "instant"}]}
    found = simulate(scenario | {"costs": {"response": 1, "switch_on": 1e20}}, ["lwl"], 20_000)
    cells = next(line for line in str(found).splitlines() if line.startswith("lwl")).split()
    gap, busy = (float(cell[:-1]) / 100 for cell in cells if cell.endswith("%"))
    assert (gap, busy, float(cells[-1])) == pytest.approx((1e20, 1e-6, 1e-6), rel=0.05)
    assert max(map(len, cells)) <= 16
