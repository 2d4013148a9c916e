import numpy as np
import pytest
from helpers import close, ideal_array, irregular_array, within

import pint_optstat as po
from pint_optstat.data.patterns import hellings_downs, pattern_values
from pint_optstat.noise.sampled_basis import SampledBasis
from pint_optstat.statistics.distributions.cross_form import CrossForm
from pint_optstat.statistics.significance.sky_scrambles import scrambled_patterns

PULSARS = ideal_array(16, amplitude=1e-14, most_error=4e-7)
ANALYSIS = po.Analysis(PULSARS, "none", amplitude=1e-14, modes=8)


def test_patterns():
    angles = np.array([0, np.pi / 2, np.pi])
    close(pattern_values("hd", angles), [0.5, 0.375 + 0.75 * np.log(0.5), 0.25], 1e-14)
    within(pattern_values("legendre2", angles), [1, -0.5, 1], 1e-15)
    own = po.Analysis(
        PULSARS, "none", amplitude=1e-14, modes=8, pattern=lambda angle: 2 * hellings_downs(np.cos(angle))
    )
    close(own.estimate.amplitude_squared, ANALYSIS.estimate.amplitude_squared / 2, 1e-12)
    close(own.result().p_value, ANALYSIS.result().p_value, 1e-9)
    with pytest.raises(po.InputError, match="cannot tell"):
        ANALYSIS.components(["monopole", "legendre0"])


def test_leave_one_out_equals_a_run_without_the_pulsar():
    without = po.Analysis(PULSARS[1:], "none", amplitude=1e-14, modes=8, span=ANALYSIS.model.span)
    close(ANALYSIS.leave_one_out()[PULSARS[0].name], without.estimate, 1e-10)


@pytest.mark.parametrize("modes", [None, 6])
def test_growth_equals_runs_on_the_early_data(modes):
    pulsars, noise = irregular_array(2, epochs=60)
    analysis = po.Analysis(pulsars, noise, amplitude=5e-15, modes=modes)
    growth = analysis.growth(4)
    close(growth.snr[-1], analysis.estimate.snr, 1e-9)
    early = [pulsar.take(np.flatnonzero(pulsar.times <= growth.end_mjd[2] * 86400)) for pulsar in pulsars]
    dense = po.DenseArray(early, noise, amplitude=5e-15, modes=modes, span=analysis.model.span)
    within(growth.snr[2], dense.snr, 1e-8 if modes else 0.01)


def test_bins_hold_every_pair_and_weighted_means():
    binned, pairs = ANALYSIS.binned(5), ANALYSIS.pairs
    nearest = np.argsort(pairs.angles)[:24]
    assert binned.pairs.tolist() == [24] * 5
    close(binned.rho[0], np.average(pairs.rho[nearest], weights=pairs.weights[nearest]), 1e-12)
    covariant = ANALYSIS.binned(5, pair_covariant=True)
    close(covariant.sigma[0] ** -2, np.linalg.inv(ANALYSIS.pair_covariance[np.ix_(nearest, nearest)]).sum(), 1e-9)
    assert covariant.p_value > 0.01


def test_scrambles_keep_to_the_match_limit():
    options = {"seed": 1, "max_match": 0.2, "weighted": False, "pattern": "hd"}
    values = np.vstack(
        [pattern_values("hd", ANALYSIS.pairs.angles), scrambled_patterns(ANALYSIS.pairs, 16, 40, **options)]
    )
    units = values / np.linalg.norm(values, axis=1, keepdims=True)
    assert len(units) == 41
    within(units @ units.T, np.eye(41), 0.2)
    scrambles = ANALYSIS.sky_scrambles(40)
    assert scrambles.p_value == (1 + np.sum(scrambles.snr >= ANALYSIS.estimate.snr)) / 41
    within([scrambles.snr.mean(), scrambles.snr.std()], [0, 1], 0.4)
    assert "sky scrambles meet the limit" in str(ANALYSIS.result(sky_scrambles=200, max_match=0.02))


@pytest.mark.parametrize("modes", [None, 8])
def test_phase_shifts_make_a_null_of_unit_scale(modes):
    one, two = (po.Analysis(PULSARS, "none", amplitude=1e-14, modes=modes, jobs=jobs) for jobs in (1, 2))
    shifts = one.phase_shifts(2000)
    within(shifts.observed, one.estimate.snr, 1e-9 if modes else 0.2)
    within([shifts.snr.mean(), shifts.snr.std()], [0, 1], 0.2)
    assert np.array_equal(shifts.snr, two.phase_shifts(2000).snr)
    # Turning Z as well can only misalign the pulsars, which lowers σ's denominator.
    ratio = one.phase_shifts(50, fixed_sigma=False).snr / shifts.snr[:50]
    assert np.all((ratio > 1) & (ratio < 1.5))


def test_cutting_the_null_matrix_keeps_the_tail():
    filtered = po.Analysis(PULSARS, "none", amplitude=1e-14).filtered
    whole, cut = CrossForm(filtered), CrossForm(filtered, most_rows=300)
    assert cut.rest_variance > 1e-5
    close(cut.null().survival(6.0), whole.null().survival(6.0), 1e-2)
    within(cut.npmv()[0], whole.npmv()[0], 0.01)


def test_whitened_residuals_scatter_by_about_one():
    pulsars, noise = irregular_array(4, epochs=150)
    series = po.Analysis(pulsars, noise, amplitude=5e-15).result(residuals=True).whitened_residuals
    assert 0.85 < np.concatenate([each["value"] for each in series]).std() < 1.02


def test_residuals_louder_than_the_model_are_flagged():
    assert "louder than the noise model" in str(po.optimal_statistic(PULSARS, "none", amplitude=1e-16))
    assert "Warnings" not in str(ANALYSIS.result())


def test_growth_on_a_sampled_kernel_is_the_same_in_worker_processes():
    pulsars, noise = irregular_array(2)
    alone, shared = (po.Analysis(pulsars, noise, amplitude=1e-14, gamma=1.5, jobs=jobs) for jobs in (1, 2))
    assert isinstance(shared.model.basis, SampledBasis)
    close(shared.growth(2).snr, alone.growth(2).snr, 1e-12)
