import numpy as np
import pytest
from helpers import close, irregular_array, power_law_variances, within
from scipy.special import roots_legendre

import pint_optstat as po
from pint_optstat.data.units import YEAR
from pint_optstat.engine.design import quadratic, split_space
from pint_optstat.noise.bases import FourierBasis, KernelBasis
from pint_optstat.noise.kernel import exact_kernel
from pint_optstat.noise.process import Process
from pint_optstat.noise.spectra.power_law import power_law

SPAN = 10 * YEAR
TIMES = np.array([0, 1, 3, 4, 7, 9, 12, 13, 16, 18, 19, 20]) * SPAN / 20


def integrated_covariance(G, gamma):
    """∫ S(f) |Gᵀ exp(2πift)|² df by Gauss-Legendre panels, with no use of the closed form."""
    edges = np.concatenate([np.geomspace(1e-9, 0.5, 120), np.arange(1, 8001) / 2 + 0.5]) / SPAN
    nodes, weights = roots_legendre(12)
    widths = np.diff(edges)[:, None]
    frequencies, weights = (edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), (widths * weights / 2).ravel()
    phases = 2j * np.pi * frequencies[:, None] * (TIMES - TIMES.mean())
    # G removes three terms of the series; leave them out where they would swamp the rest in rounding.
    series = phases**3 / 6 * (1 + phases / 4 * (1 + phases / 5 * (1 + phases / 6)))
    waves = np.where((frequencies * SPAN < 1e-2)[:, None], series, np.exp(phases)) @ G
    body = (waves.conj().T * weights * power_law(frequencies, 1.0, gamma) @ waves).real
    return body + np.eye(G.shape[1]) * power_law(edges[-1], 1.0, gamma) * edges[-1] / (gamma - 1)


@pytest.mark.parametrize("gamma", [2, 3, 13 / 3, 5, 6, 2.995, 5.0000001, 4])
def test_exact_kernel_is_the_integral_of_the_spectrum_after_G(gamma):
    G = split_space(quadratic(TIMES), complete=True)[1]
    expected = integrated_covariance(G, gamma)
    found = G.T @ exact_kernel(TIMES[:, None] - TIMES, gamma) @ G
    # Eigenvalues of the ratio test every mode, the faint ones too.
    close(np.linalg.eigvals(np.linalg.solve(expected, found)).real, 1.0, 1e-4)


@pytest.mark.parametrize(("gamma", "bound"), [(3, 1e-3), (13 / 3, 1e-6), (5, 1e-7), (6.9, 1e-9)])
def test_eigenfunctions_rebuild_the_kernel(gamma, bound):
    pulsar = irregular_array(1)[0][0]
    basis, G = KernelBasis(pulsar.times.min(), pulsar.span, 256), split_space(pulsar.design_matrix, complete=True)[1]
    F = G.T @ Process.power_law("", basis, 1.0, gamma).factor(basis.columns(pulsar))
    expected = G.T @ exact_kernel(pulsar.times[:, None] - pulsar.times, gamma) @ G
    within(F @ F.T, expected, bound * np.abs(expected).max())


def test_fourier_basis_has_the_stated_variance_and_columns():
    pulsar, basis = irregular_array(1)[0][0], FourierBasis(SPAN, 3, chromatic_index=2)
    close(power_law_variances(basis, 2e-15, 3.0)[[2, 3]], 4e-30 * YEAR**3 * 0.2**-3 / (12 * np.pi**2 * SPAN), 1e-13)
    within(
        basis.columns(pulsar)[:, 4] * (pulsar.frequencies / 1400) ** 2, np.sin(6 * np.pi * pulsar.times / SPAN), 1e-12
    )


@pytest.mark.parametrize("gamma", [1, 7, -2, np.nan])
def test_gamma_out_of_range_is_refused(gamma):
    with pytest.raises(po.InputError, match="gamma"):
        exact_kernel(np.ones(2), gamma)
