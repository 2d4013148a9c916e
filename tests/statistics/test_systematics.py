from dataclasses import replace

import numpy as np
import pytest
from helpers import close, ideal_array, irregular_array, reference, within
from scipy import stats
from scipy.linalg import block_diag

import pint_optstat as po
from pint_optstat.data.patterns import cross_pattern
from pint_optstat.data.pulsar import time_range
from pint_optstat.data.units import DAY
from pint_optstat.inference.chain import Chain
from pint_optstat.noise.solar_system import EphemerisErrors
from pint_optstat.statistics.distributions.quadratic_form import QuadraticForm

ERRORS = ("clock", "ephemeris", "both")


def by_dense_matrices(pulsars, noise, errors, **model):
    """Â², σ and the p-value, with all pulsars in one covariance and flat priors as further design columns."""
    dense, analysis = po.DenseArray(pulsars, noise, **model), po.Analysis(pulsars, noise, **model)
    count = len(pulsars)
    basis, template = analysis.model.basis, analysis.model.template
    F = [dense.G(i).T @ template.factor(basis.columns(each)) for i, each in enumerate(dense.pulsars)]
    covariance = block_diag(*map(dense.P, range(count)))
    if errors != "clock":
        H = np.vstack([dense.G(i).T @ EphemerisErrors().columns(each) for i, each in enumerate(dense.pulsars)])
        covariance += H @ H.T
    kept = np.eye(len(covariance))
    if errors != "ephemeris":
        kept = np.linalg.qr(np.vstack(F), mode="complete")[0][:, F[0].shape[1] :]
    whiten = np.linalg.solve(np.linalg.cholesky(kept.T @ covariance @ kept), kept.T)
    chi = cross_pattern("hd", analysis.model.positions)
    S = whiten @ np.block([[chi[i, j] * F[i] @ F[j].T for j in range(count)] for i in range(count)]) @ whiten.T
    r = whiten @ np.concatenate([dense.r(i) for i in range(count)])
    weights = np.linalg.eigvalsh(S) / np.sum(S**2)
    value = r @ S @ r / np.sum(S**2)
    return value - weights.sum(), np.sqrt(2 / np.sum(S**2)), QuadraticForm(weights).survival(value)


@pytest.mark.parametrize("modes", [6, None])
def test_it_equals_dense_matrices_on_either_kernel(modes):
    pulsars, noise = irregular_array(2, count=5, epochs=60)
    result = po.optimal_statistic(pulsars, noise, amplitude=5e-15, modes=modes, systematics=True)
    for errors in ERRORS:
        value, sigma, p_value = by_dense_matrices(pulsars, noise, errors, amplitude=5e-15, modes=modes)
        found = result.systematics[errors]
        within(found.amplitude_squared, value, 1e-4 * sigma)
        close([found.sigma, found.p_value, found.expected_snr], [sigma, p_value, 25e-30 / sigma], 1e-3)


def test_each_draw_gives_what_its_noise_gives_when_fixed():
    pulsars, noise = irregular_array(3, count=6)
    amplitudes = np.array([3e-15, 5e-15, 9e-15])
    chain = Chain({"gw_log10_A": np.log10(amplitudes)})
    draws = po.optimal_statistic(pulsars, noise, modes=5, chain=chain, systematics=True).draws.systematics
    fixed = [po.optimal_statistic(pulsars, noise, modes=5, amplitude=each, systematics=True) for each in amplitudes]
    for errors in ERRORS:
        close(draws[errors].snr, [each.systematics[errors].snr for each in fixed], 1e-7)
        middle = fixed[np.argsort(draws[errors].snr)[1]]
        close(draws[errors].p_value, middle.systematics[errors].p_value, 1e-6)


def with_errors(pulsars, rng, clock=3e-6):
    """A loud clock error on six Fourier modes, and ephemeris errors from their prior."""
    span = time_range(pulsars)[1]
    sizes, phases, planets = clock * rng.random(6), 2 * np.pi * rng.random(6), rng.standard_normal(16)

    def clock_error(times):
        return np.sin(2 * np.pi * np.outer(times, np.arange(1, 7)) / span + phases) @ sizes

    delays = [clock_error(each.times) + EphemerisErrors().columns(each) @ planets for each in pulsars]
    return [
        replace(each, residuals=each.residuals + delay) for each, delay in zip(pulsars, delays, strict=True)
    ], clock_error


def test_the_implied_clock_error_is_the_injected_one():
    pulsars, clock_error = with_errors(ideal_array(10, years=2.9, cadence=30), np.random.default_rng(0))
    curve = po.optimal_statistic(pulsars, "none", amplitude=0, modes=6, systematics=True).systematics.clock_error
    times = np.array(curve.mjd) - curve.mjd[0]
    truth = clock_error(np.array(curve.mjd) * DAY)
    truth -= np.polyval(np.polyfit(times, truth, 2), times)
    assert np.std(truth) > 30 * np.median(curve.sigma)
    within(curve.value, truth, 4 * np.array(curve.sigma))


def with_fourier_signal(pulsars, rng, amplitude, correlated):
    """Fresh white noise, and a common process on exactly the six modes that the analysis has."""
    model = po.Analysis(pulsars, "none", amplitude=amplitude, modes=6).model
    mixing = np.linalg.cholesky(correlated * cross_pattern("hd", model.positions) + np.eye(len(pulsars)))
    columns = [amplitude * model.template.factor(model.basis.columns(each)) for each in pulsars]

    def draw():
        coefficients = mixing @ rng.standard_normal((len(pulsars), 12))
        return [
            replace(each, residuals=each.errors * rng.standard_normal(len(each.times)) + F @ own)
            for each, F, own in zip(pulsars, columns, coefficients, strict=True)
        ]

    return draw


def allowing_both(pulsars):
    from pint_optstat.engine.array import reduce_array
    from pint_optstat.engine.plan import plan_array
    from pint_optstat.statistics.rivals.systematics import fit_errors

    plan = plan_array(pulsars, po.load_noise("none", pulsars), modes=6, jobs=1)
    return fit_errors(reduce_array(plan, 5e-15, [EphemerisErrors()]).whitened(), "hd")["both"]


@pytest.mark.slow
def test_p_values_are_uniform_over_1000_arrays_that_hold_such_errors():
    rng = np.random.default_rng(1)
    draw = with_fourier_signal(ideal_array(8, years=14, cadence=3), rng, 5e-15, correlated=False)
    p_values = [allowing_both(with_errors(draw(), rng)[0]).p_value for _ in range(1000)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


@pytest.mark.slow
def test_the_estimate_is_unbiased_with_a_background_added():
    rng = np.random.default_rng(2)
    draw = with_fourier_signal(ideal_array(12, years=14, cadence=3), rng, 5e-15, correlated=True)
    values = [allowing_both(with_errors(draw(), rng)[0]).amplitude_squared / 25e-30 for _ in range(600)]
    assert stats.sem(values) < 0.04 and abs(np.mean(values) - 1) < 3 * stats.sem(values)


def earth_by(ephemeris, pulsar):
    from jplephem.spk import SPK

    from pint_optstat.adapters.resources import local_kernel

    with SPK.open(local_kernel(ephemeris)) as kernel:
        days = pulsar.times / DAY
        return (kernel[0, 3].compute(2400000.5, days) + kernel[3, 399].compute(2400000.5, days)).T / 299792.458


@pytest.mark.parametrize("name", ["ng15", "epta_dr2"])
def test_the_reference_values(name, shared, ng15, epta):
    expected = reference(shared, "shared_errors")[name]
    pulsars, model = (
        (ng15[0], {"noise": ng15[1], "modes": 14}) if name == "ng15" else (epta, {"modes": 9, "amplitude": 10**-14.6})
    )
    moved = [
        replace(each, residuals=each.residuals + (earth_by("DE421", each) - earth_by("DE440", each)) @ each.position)
        for each in pulsars
    ]
    result, with_de421 = (po.optimal_statistic(each, **model, systematics=True) for each in (pulsars, moved))
    within(with_de421.snr, expected["none"]["snr_with_de421"], 0.02)
    for errors in ERRORS:
        within(
            result.systematics[errors].amplitude_squared,
            expected[errors]["amplitude_squared"],
            0.01 * expected[errors]["sigma"],
        )
        close(result.systematics[errors].sigma, expected[errors]["sigma"], 0.005)
        close(result.systematics[errors].p_value, expected[errors]["p_value"], 0.01)
        within(with_de421.systematics[errors].snr, expected[errors]["snr_with_de421"], 0.02)
