import math

import numpy as np
import pytest
from scipy import integrate, stats

from qenvs.errors import InputError
from qenvs.model import laws
from qenvs.model.distributions import Mixture
from qenvs.model.draws import draws_of
from qenvs.model.law_input import as_law

CONTINUOUS = [
    (laws.Exponential(mean=2), stats.expon(scale=2)),
    (laws.Uniform(low=0.5, high=1.5), stats.uniform(0.5, 1)),
    (laws.BoundedPareto(low=0.5, high=20, alpha=2), stats.truncpareto(2, 40, scale=0.5)),
    (laws.Pareto(low=2, alpha=4.5), stats.pareto(4.5, scale=2)),
    (laws.Lomax(alpha=5, scale=2), stats.lomax(5, scale=2)),
    (laws.Weibull(shape=0.5, mean=2), stats.weibull_min(0.5)),
    (laws.Gamma(shape=3, mean=6), stats.gamma(3, scale=2)),
    (laws.Lognormal(sigma=0.5, mean=math.exp(0.125)), stats.lognorm(0.5)),
    (as_law(stats.triang(0.3, loc=1, scale=2)), stats.triang(0.3, loc=1, scale=2)),
    (as_law(stats.gamma(a=0.5)), stats.gamma(0.5)),
    (as_law(stats.Uniform(a=1, b=3)), stats.uniform(1, 2)),
]
OTHERS = [
    laws.Deterministic(value=2),
    laws.Hyperexponential(means=[0.5, 5], probabilities=[0.9, 0.1]),
    laws.Discrete(values=[3, 1], probabilities=[0.25, 0.75]),
    laws.Empirical(values=[1, 1, 4]),
    laws.Geometric(mean=3),
    as_law(stats.poisson(2, loc=1)),
    as_law(stats.rv_discrete(values=([1, 5], [0.5, 0.5]))),
]
EVERY = [law for law, _ in CONTINUOUS] + OTHERS


@pytest.mark.parametrize(("law", "peer"), CONTINUOUS)
def test_moments_match_scipy(law, peer):
    for power in (1, 2, 3):
        assert law.moment(power) == pytest.approx(peer.moment(power), rel=1e-7)
    low, high = peer.ppf([0.35, 0.9])
    for power in (-1, 0, 2):
        exact = integrate.quad(lambda x, k=power: x**k * peer.pdf(x), low, high)[0]
        assert law.distribution.partial_moment(power, low, high) == pytest.approx(exact, rel=1e-7)
    assert law.distribution.quantile(0.9) == pytest.approx(high, rel=1e-8)


@pytest.mark.parametrize(
    ("law", "power"),
    [
        (laws.Exponential(), -1),
        (laws.Uniform(low=0, high=2), -1),
        (laws.Weibull(shape=0.5), -1),
        (laws.Pareto(low=1, alpha=2), 2),
        (laws.Lomax(alpha=3), 3),
        (laws.Lomax(alpha=3), -1),
        (as_law(stats.pareto(1.5)), 2),
    ],
)
def test_infinite_moments_are_infinite(law, power):
    assert law.moment(power) == math.inf


@pytest.mark.parametrize("law", EVERY)
def test_samples_follow_the_law(law):
    count = 40_000
    sample = law.sample(np.random.default_rng(1), count)
    assert abs(sample.mean() - law.moment()) <= 4 * sample.std() / count**0.5
    point = law.distribution.quantile(0.7)
    assert abs((sample <= point).mean() - law.distribution.cdf(point)) <= 4 * 0.5 / count**0.5


@pytest.mark.parametrize("law", EVERY)
def test_draws_do_not_depend_on_how_many_are_taken_at_a_time(law):
    whole = draws_of(law, np.random.default_rng(2)).take(5000)
    source = draws_of(law, np.random.default_rng(2))
    assert np.array_equal(np.concatenate([source.take(n) for n in (1, 0, 2999, 2000)]), whole)


@pytest.mark.parametrize(
    "law",
    [
        laws.Exponential().distribution,
        laws.Discrete(values=[1, 2, 4], probabilities=[0.5, 0.3, 0.2]).distribution,
        Mixture(
            [laws.Exponential().distribution, laws.Deterministic(value=1).distribution], [1, 1]
        ),
    ],
)
def test_slices_add_up_to_the_whole_even_through_an_atom(law):
    slices = law.cut([0, 0.4, 0.6, 1])
    for power in (0, 1, 2):
        parts = [p * part.moment(power) for p, part in zip([0.4, 0.2, 0.4], slices, strict=True)]
        assert sum(parts) == pytest.approx(law.moment(power), rel=1e-12)
    assert slices[1].moment(0) == pytest.approx(1)
    assert np.dot(*law.discretised(8)) == pytest.approx(law.moment())
    assert law.divided_by(2).moment(2) == pytest.approx(law.moment(2) / 4)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"law": "exponental"}, "Did you mean 'exponential'"),
        ({"law": "exponential", "rate": 2}, "Unknown key 'rate'"),
        ({"law": "uniform", "low": 2, "high": 1}, "must be below high"),
        ({"law": "discrete", "values": [1, 2], "probabilities": [0.5, 0.6]}, "add up to 1"),
        ({"law": "scipy", "name": "lognorm"}, "takes these shapes"),
        ({"law": "scipy", "name": "ttest_ind"}, "not a distribution"),
        (stats.norm(5, 1), "can be negative"),
        (stats.gamma, "give gamma its parameters"),
        (math.nan, "finite number"),
        ("exponential", "must be a table"),
    ],
)
def test_bad_laws_name_the_cause(given, message):
    with pytest.raises(InputError, match=message):
        as_law(given)
