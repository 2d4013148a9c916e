"""A PINT noise component for the common process, on the exact kernel. PINT registers it when this is imported."""

from functools import lru_cache
from typing import Any

import numpy as np
from pint.models.noise_model import CorrelatedNoiseComponent
from pint.models.parameter import floatParameter, intParameter

from ...data.units import DEFAULT_GAMMA
from ...noise.kernel import legendre_covariance
from ...noise.spectra.power_law import check_amplitude, check_gamma
from ...support.types import Array

_DEFAULT_MODES = 256


@lru_cache(maxsize=4)
def _eigenfunctions(span: float, gamma: float, modes: int) -> tuple[int, Array, Array]:
    """The lowest Legendre degree of finite variance, and the leading variances and functions from there up."""
    lowest = int((gamma - 1) // 2) + 1
    variances, functions = np.linalg.eigh(legendre_covariance(int(np.pi / 2 * modes) + 14, span, gamma, lowest))
    kept = np.flatnonzero(variances > 1e-15 * variances[-1])[::-1][:modes]
    return lowest, variances[kept], functions[:, kept]


class GWBackground(CorrelatedNoiseComponent):
    """The power law of a background, with no cut-off at low frequency and no period.

    In a par file: GWBAMP is log10 of the strain at a frequency of one a year, GWBGAM the spectral index of the
    residuals, and GWBMODES the number of eigenfunctions. Such a process has unbounded variance in F0 for an index of
    3 or more, and in F1 for 5 or more. Those polynomials are left out, so the errors of F0 and F1 then lack the
    background's share, and so does χ² where they are frozen, as in a grid.
    """

    register = True
    category = "gw_background"
    is_time_correlated = True
    introduces_dm_errors = False

    def __init__(self, amplitude: float | None = None, gamma: float | None = None) -> None:
        super().__init__()
        logarithm = None if amplitude is None else float(np.log10(amplitude))
        self.add_param(
            floatParameter(
                name="GWBAMP",
                units="",
                value=logarithm,
                description="log10 of the strain at 1/yr",
                convert_tcb2tdb=False,
            )
        )
        self.add_param(
            floatParameter(
                name="GWBGAM",
                units="",
                value=gamma,
                description="Spectral index, 13/3 if not set",
                convert_tcb2tdb=False,
            )
        )
        self.add_param(intParameter(name="GWBMODES", units="", description="Eigenfunctions of the kernel"))
        self.covariance_matrix_funcs += [self.gw_cov_matrix]
        self.basis_funcs += [self.gw_basis_weight_pair]

    def _gamma(self) -> float:
        return DEFAULT_GAMMA if self.GWBGAM.value is None else float(self.GWBGAM.value)

    def validate(self) -> None:
        """Refuse an amplitude or a spectral index that has no exact kernel."""
        super().validate()
        if self.GWBAMP.value is None:
            raise ValueError("GWBackground needs GWBAMP, the log10 of the strain; add it")
        check_amplitude(10 ** float(self.GWBAMP.value))
        check_gamma(self._gamma(), exact=True)

    def gw_basis_weight_pair(self, toas: Any) -> tuple[Array, Array]:
        """The kernel's eigenfunctions at the TOAs, (TOAs, modes), and their variances in s²."""
        times = np.asarray(self._parent.get_barycentric_toas(toas).to_value("s"), dtype=float)
        span = float(np.ceil(np.ptp(times) / 1000 + 1) * 1000)  # the same through a fit's small steps
        lowest, variances, functions = _eigenfunctions(span, self._gamma(), self.GWBMODES.value or _DEFAULT_MODES)
        degrees = np.arange(lowest, lowest + len(functions))
        polynomials = np.polynomial.legendre.legvander((2 * times - times.min() - times.max()) / span, degrees[-1])
        return polynomials[:, lowest:] * np.sqrt(degrees + 0.5) @ functions, 100 ** float(self.GWBAMP.value) * variances

    def get_noise_basis(self, toas: Any) -> Array:
        """The eigenfunctions alone."""
        return self.gw_basis_weight_pair(toas)[0]

    def get_noise_weights(self, toas: Any) -> Array:
        """Their variances alone."""
        return self.gw_basis_weight_pair(toas)[1]

    def gw_cov_matrix(self, toas: Any) -> Array:
        """The covariance in s²: (TOAs, TOAs)."""
        basis, weights = self.gw_basis_weight_pair(toas)
        return basis * weights @ basis.T
