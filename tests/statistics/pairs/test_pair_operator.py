import numpy as np
import pytest
from helpers import close, irregular_array, within

import pint_optstat as po
from pint_optstat.data.patterns import pattern_values
from pint_optstat.statistics.pairs import covariance as pair_covariance
from pint_optstat.statistics.pairs.operator import PairOperator


@pytest.mark.parametrize("amplitude", [0.0, 3e-15, 1e-13])
def test_the_applied_covariance_is_the_formed_one(monkeypatch, amplitude):
    pulsars, noise = irregular_array(2, count=12, epochs=20)
    formed, applied = (po.Analysis(pulsars, noise, amplitude=amplitude, modes=4) for _ in range(2))
    expected = formed.components(pair_covariant=True), formed.binned(5, pair_covariant=True)
    monkeypatch.setattr(pair_covariance, "_MOST_FORMED_PULSARS", 0)
    found = applied.components(pair_covariant=True), applied.binned(5, pair_covariant=True)
    assert isinstance(applied._analysed.covariance, PairOperator)
    within(found[0].amplitude_squared, expected[0].amplitude_squared, 1e-6 * expected[0].sigma)
    close([*found[0].sigma, found[0].chi2], [*expected[0].sigma, expected[0].chi2], 1e-6)
    close(np.append(found[1].rho, found[1].sigma), np.append(expected[1].rho, expected[1].sigma), 1e-8)


def test_a_whole_matrix_that_will_not_fit_is_refused_at_once():
    analysis = po.Analysis(po.simulate_array(600, po.Schedule(years=2, cadence=4)), "none", amplitude=1e-15, modes=1)
    with pytest.raises(po.InputError, match="whole pair covariance of 600 pulsars"):
        _ = analysis.pair_covariance


@pytest.mark.parametrize("modes", [6, None])
def test_the_rough_fit_is_within_its_bound(modes):
    pulsars, noise = irregular_array(2, count=24, epochs=20)
    analysis = po.Analysis(pulsars, noise, amplitude=2e-14, modes=modes)
    expected, pairs = analysis.components(["hd"], pair_covariant=True), analysis.pairs
    operator = PairOperator(analysis.filtered, "hd", rough=True)
    amplitude_squared, sigma = operator.rough_fit(pattern_values("hd", pairs.angles), pairs.rho)
    within([amplitude_squared, sigma], [expected.amplitude_squared[0], expected.sigma[0]], 3e-3 * expected.sigma[0])
