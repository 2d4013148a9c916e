from itertools import pairwise

import numpy as np
import pytest
from helpers import close, within
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import pint_optstat as po
from pint_optstat.statistics.distributions.quadratic_form import QuadraticForm

PROBABILITIES = [0.9, 0.5, 0.1, 1e-3, 1e-10, 1e-20, 1e-30]


@pytest.mark.parametrize("count", [1, 2, 7, 400])
def test_chi_squared_in_both_tails(count):
    form = QuadraticForm(np.full(count, 3e-30))
    for probability in PROBABILITIES:
        close(form.survival(3e-30 * stats.chi2.isf(probability, count)), probability, 1e-6)
        close(form.cumulative(3e-30 * stats.chi2.ppf(probability, count)), probability, 1e-6)


def test_weights_in_pairs_are_a_sum_of_exponentials():
    weights = np.array([1.0, 0.4, 0.1, -0.3, -1.2])
    form = QuadraticForm(np.repeat(weights, 2))
    for value in (0.0, 0.01, 1, 10, 60, 140):
        terms = [np.prod(w / (w - weights[weights != w])) * np.exp(-value / (2 * w)) for w in weights[:3]]
        close(form.survival(value), sum(terms), 1e-6)


def test_a_product_of_two_normals():
    form = QuadraticForm(np.array([0.5, -0.5]))
    for value in (1e-3, 0.5, 5, 68):
        expected = integrate.quad(lambda x, v=value: special.k0(v + x) / np.pi, 0, np.inf, epsabs=0, epsrel=1e-10)[0]
        close(form.survival(value), expected, 1e-6)


def test_the_gaussian_remainder():
    form = QuadraticForm(np.array([0.5, 0.5]), gaussian_mean=1.0, gaussian_variance=4.0)
    for value in (-8.0, 0.0, 3.0, 70.0):
        close(form.survival(value), stats.exponnorm.sf(value, 0.5, loc=1, scale=2), 1e-6)
    within(QuadraticForm(np.zeros(0), 0.0, 1.0).gaussian_sigma(50.0), 50.0, 1e-6)


def test_threshold_inverts_the_tail():
    form = QuadraticForm(np.array([0.6, 0.2, -0.3, -0.25, -0.25]))
    for probability in PROBABILITIES:
        close(form.survival(form.threshold(probability)), probability, 1e-7)


@given(st.integers(0, 10_000), st.integers(2, 300), st.floats(0, 8), st.floats(-3, 3))
def test_lopsided_weights_against_monte_carlo(seed, count, decades, place):
    rng = np.random.default_rng(seed)
    weights = 10 ** -rng.uniform(0, decades, count) * np.where(rng.random(count) < rng.random(), 1, -1)
    form = QuadraticForm(weights)
    value = form.mean + place * form.deviation
    within(form.survival(value), np.mean(rng.standard_normal((20_000, count)) ** 2 @ weights > value), 0.015)


def imhof(form, value):
    def integrand(u):
        angle = (np.arctan(form.weights * u).sum() - (value - form.gaussian_mean) * u) / 2
        decay = np.log1p((form.weights * u) ** 2).sum() / 4 + form.gaussian_variance * u**2 / 8
        return np.sin(angle) * np.exp(-decay) / u

    edges = [0, *np.geomspace(1, 2000, 12)]
    return 0.5 + sum(integrate.quad(integrand, *ends, limit=400, epsabs=1e-9)[0] for ends in pairwise(edges)) / np.pi


@pytest.mark.filterwarnings("ignore:The integral is probably")
@pytest.mark.parametrize(
    "count", [2, 3, 10, 40, *(pytest.param(n, marks=pytest.mark.slow) for n in (120, 300, 670, 700))]
)
def test_the_whole_null_curve_of_an_array_is_imhofs(count):
    pulsars = po.simulate_array(count, po.Schedule(), seed=1)
    form = po.Analysis(pulsars, "none", amplitude=0.0, jobs=1).null_distribution()
    curve = [form.survival(value) for value in np.arange(-4, 6, 0.05)]
    assert np.all(np.diff(curve) <= 0) and curve[-1] > 0
    for value in (-2.5, -1.5, -0.7, -0.65, -0.6, -0.2, 0.0, 0.3, 2.0, 4.0):
        within(form.survival(value), imhof(form, value), 1e-6)
