import numpy as np
import pytest
from helpers import close, irregular_array, within

import pint_optstat as po
from pint_optstat.data.units import YEAR
from pint_optstat.engine.design import split_space
from pint_optstat.noise.spectra.power_law import power_law
from pint_optstat.simulation.synthesis import Synthesiser, noise_series

PULSARS, NOISE = irregular_array(9, count=3, epochs=16)
POSITIONS = np.array([pulsar.position for pulsar in PULSARS])


@pytest.mark.parametrize("gamma", [2, 3, 13 / 3, 5, 6, 6.8])
def test_the_grids_covariance_after_G_is_the_exact_kernel(gamma):
    """Without Monte Carlo error: the covariance on the grid follows from c(f), and interpolation is linear."""
    synthesiser = Synthesiser(po.Background.power_law(1e-15, gamma=gamma).spectrum, PULSARS, most_points=2**12)
    lags = np.fft.irfft(np.append(0, synthesiser.variances) / 2, synthesiser.length, norm="forward")
    steps = np.arange(synthesiser.points)
    on_grid = (lags[np.abs(steps[:, None] - steps)] + np.outer(synthesiser.cubic, synthesiser.cubic)) / 1e-30
    dense = po.DenseArray(PULSARS, amplitude=0, gamma=gamma)
    paths = [dense.G(i).T @ synthesiser.interpolation(PULSARS[i].times) for i in range(2)]
    for i, j in ((0, 0), (0, 1)):
        expected = dense.S_hat(i, j)
        assert np.linalg.norm(paths[i] @ on_grid @ paths[j].T - expected) < 0.02 * np.linalg.norm(expected)
    if gamma > 2:
        values, vectors = np.linalg.eigh(dense.S_hat(0, 0))
        close(np.diag(vectors.T @ paths[0] @ on_grid @ paths[0].T @ vectors)[-10:], values[-10:], 0.02)


@pytest.mark.slow
def test_ensemble_covariance_auto_and_cross():
    background, dense, count = po.Background.power_law(1e-15), po.DenseArray(PULSARS, amplitude=0), 60_000
    synthesiser, rng = Synthesiser(background.spectrum, PULSARS), np.random.default_rng(0)
    leading = [np.linalg.eigh(dense.S_hat(i, i))[1][:, -3:] for i in range(3)]
    paths = [(dense.G(i) @ leading[i]).T @ synthesiser.interpolation(PULSARS[i].times) for i in range(3)]
    mixing, parts = background.mixing_matrix(POSITIONS), []
    for _ in range(count // 500):
        grids = np.tensordot(mixing, synthesiser.draw(rng, 1500).reshape(3, 500, -1), 1)
        parts.append(np.hstack([grid @ path.T for grid, path in zip(grids, paths, strict=True)]))
    samples = np.vstack(parts)
    expected = 1e-30 * np.block([[leading[i].T @ dense.S_tilde(i, j) @ leading[j] for j in range(3)] for i in range(3)])
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    within(samples.T @ samples / count, expected, 0.02 * scale)


def test_singular_and_other_patterns():
    monopole = po.Background.power_law(1e-15, pattern="monopole").mixing_matrix(POSITIONS)
    within(monopole, monopole[0], 1e-12)
    many = np.array([pulsar.position for pulsar in po.simulate_array(12, po.Schedule())])
    for pattern, expected in (("dipole", many @ many.T), ("uncorrelated", np.eye(12)), ("monopole", np.ones((12, 12)))):
        H = po.Background.power_law(1e-15, pattern=pattern).mixing_matrix(many)
        within(H @ H.T, expected, 1e-9)
    with pytest.raises(po.InputError, match="not a possible correlation"):
        po.Background.power_law(1e-15, pattern=lambda angles: -0.9).mixing_matrix(many)


def test_every_way_to_state_a_power_law_gives_one_series():
    hubble = 67.4e3 / 3.0856775814913673e22
    frequencies = np.geomspace(1e-18, 1, 5)
    strain = 2e-15 * (frequencies * YEAR) ** (-2 / 3)
    omega = 2 * np.pi**2 / (3 * hubble**2) * 4e-30 / YEAR**2
    expected = po.background_series(PULSARS, po.Background.power_law(2e-15), seed=4)[PULSARS[0].name]
    for background in (
        po.Background.power_law(2e-15, alpha=-2 / 3),
        po.Background.from_omega(omega),
        po.Background.from_function(lambda f: power_law(f, 2e-15, 13 / 3)),
        po.Background.from_function(lambda f: omega * (f * YEAR) ** (2 / 3), kind="omega"),
        po.Background.from_table(frequencies, strain, kind="strain"),
    ):
        within(
            po.background_series(PULSARS[::-1], background, seed=4)[PULSARS[0].name], expected, 1e-8 * expected.std()
        )


@pytest.mark.parametrize("frequencies", [[1e-16, 1e-14], [1.0, 30.0], [1e-7, 1e-9]])
def test_a_table_with_swapped_columns_or_other_units_is_refused(frequencies):
    with pytest.raises(po.InputError, match="Hz"):
        po.Background.from_table(frequencies, [1e-14, 1e-15])


def test_noise_draws_have_the_models_covariance():
    pulsar, dense = PULSARS[0], po.DenseArray(PULSARS, NOISE, amplitude=0)
    G = split_space(pulsar.design_matrix, complete=True)[1]
    draws = np.array([noise_series(pulsar, NOISE[pulsar.name], seed=seed) for seed in range(1500)])
    whitened = np.linalg.solve(np.linalg.cholesky(G.T @ dense.N(0) @ G), G.T @ draws.T)
    within(whitened @ whitened.T / 1500, np.eye(len(whitened)), 0.14)


def test_schedule_has_its_gaps_and_keeps_its_span():
    mjds, frequencies, error = po.Schedule(years=10, cadence=20, gaps=0.3, frequencies=(800, 1400)).observe(1, "a")
    assert (len(mjds), frequencies[:3].tolist(), error) == (280, [800, 1400, 800], 1e-7)
    close(np.ptp(mjds), 199 * 365.25 / 20, 1e-12)
    assert np.diff(mjds).max() > 10 * 365.25 / 20
