"""Power laws that bend, with the parameters and defaults that enterprise gives them."""

from ...support.types import Array
from ..parameters import Parameter
from .base import Spectrum, register
from .power_law import GAMMA, LOG_AMPLITUDE, power_law


@register
class Turnover(Spectrum):
    """A power law over (1 + (f₀ / f)^κ)^2β, with f₀ = 10^lf0 Hz (Sampson et al., arXiv:1503.02662)."""

    name = "turnover"

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        return (
            LOG_AMPLITUDE,
            GAMMA,
            Parameter("lf0", (-9.0, -7.0), (-15, -3), step=0.3),
            Parameter("kappa", (0.0, 7.0), (0, 30), default=10 / 3),
            Parameter("beta", (0.5, 0.5), (0, 10)),
        )

    def density(self, values: Array, frequencies: Array) -> Array:
        log_amplitude, gamma, log_bend, kappa, beta = (values[..., [index]] for index in range(5))
        bend = (1 + (10**log_bend / frequencies) ** kappa) ** (-2 * beta)
        return power_law(frequencies, 10**log_amplitude, gamma) * bend
