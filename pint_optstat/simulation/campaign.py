"""Many injections and recoveries on one array, which is reduced once."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.patterns import Pattern, cross_pattern, pattern_name
from ..data.pulsar import Pulsar
from ..data.units import DEFAULT_GAMMA
from ..engine.array import reduce_with_operator, resolve_array
from ..engine.plan import plan_array, prepare
from ..noise.model import NoiseModel
from ..noise.spectra.power_law import check_amplitude
from ..statistics.distributions.cross_form import CrossForm
from ..statistics.pairs.correlations import Pairs
from ..support.errors import require
from ..support.parallel import single_threaded
from ..support.seeds import stream
from ..support.types import Array
from .background import Background
from .synthesis import Synthesiser

BATCH_SIZE = 100
_MOST_GRID_POINTS = 2**12


class AmplitudeSummary(NamedTuple):
    """Signal runs hold the correlated background; null runs the same power, uncorrelated."""

    amplitude: float
    sigma: float
    expected_snr: float
    threshold: float
    mean: float
    bias: float
    bias_error: float
    spread: float
    null_mean: float
    null_spread: float
    false_alarm_probability: float
    exact_false_alarm_probability: float
    detection_probability: float


class FurtherSignals(NamedTuple):
    """What goes in beside the campaign's own background."""

    series: Callable[[int], Sequence[Mapping[str, Array]]]  # a realisation's data by pulsar: signal, and null run
    power: float  # the mean A² of the backgrounds among them
    description: Any


class CampaignPlan:
    """All that a worker needs. Realisation `i` depends on the seed and `i` alone.

    The pipeline is linear up to (X, Z), so each pulsar's path from the injection grid through interpolation,
    G and whitening is one small matrix. Noise drawn from the model is standard normal at the end of that path.
    One realisation serves every amplitude, and both the signal and the null run.
    """

    def __init__(
        self,
        pulsars: Sequence[Pulsar],
        noise: NoiseModel,
        amplitudes: Sequence[float],
        further: FurtherSignals | None = None,
        *,
        seed: int,
        gamma: float = DEFAULT_GAMMA,
        pattern: Pattern = "hd",
        assumed_amplitude: float | None = None,
        real_noise: bool = False,
        modes: int | None = None,
        span: float | None = None,
        jobs: int | None = None,
    ) -> None:
        require(len(amplitudes), "no amplitude given; give one or more")
        self.amplitudes, self.seed = [float(amplitude) for amplitude in amplitudes], seed
        self.further, self.projections = further, dict[str, Array]()
        self.totals = [math.hypot(amplitude, further.power**0.5 if further else 0) for amplitude in self.amplitudes]
        self.assumed = self.totals if assumed_amplitude is None else [assumed_amplitude] * len(amplitudes)
        for amplitude in (*self.amplitudes, *self.assumed):
            check_amplitude(amplitude)
        stream(seed)
        background = Background.power_law(1e-15, gamma=gamma, pattern=pattern)
        pulsars = prepare(pulsars, exact=True)  # an injected power law has a quadratic part on any basis
        plan = plan_array(pulsars, noise, gamma=gamma, modes=modes, span=span, jobs=jobs)
        model = resolve_array(plan, max(self.assumed), reduce_with_operator)
        self.notes = model.notes
        self.synthesiser = Synthesiser(background.spectrum, pulsars, _MOST_GRID_POINTS)
        self.modes, self.real_noise = model.modes, real_noise
        with single_threaded():
            self.mixing = background.mixing_matrix(model.positions)
            self.correlations = cross_pattern("hd", model.positions)
            responses = []
            for pulsar, reduced, rotation in zip(pulsars, model.reduced, model.modes.rotations, strict=True):
                assert reduced.operator is not None
                to_toas = self.synthesiser.interpolation(pulsar.times)
                responses.append(rotation @ (reduced.operator[:, : len(pulsar.times)] @ to_toas) / 1e-15)
                if further:
                    self.projections[pulsar.name] = rotation @ reduced.operator
            self.responses = np.array(responses)
            estimates = [Pairs.of(self.modes.filtered(assumed)).estimate() for assumed in self.assumed]
        self.sigmas = np.array([estimate.sigma for estimate in estimates])
        self.settings: dict[str, Any] = {
            "pulsars": [pulsar.name for pulsar in pulsars],
            "toas": [len(pulsar.times) for pulsar in pulsars],
            "amplitudes": self.amplitudes,
            "assumed_amplitude": assumed_amplitude,
            "gamma": gamma,
            "pattern": pattern_name(pattern),
            "modes": modes,
            "real_noise": real_noise,
            "seed": seed,
            **({"signals": further.description} if further else {}),
        }
        # Numbers that any change of data or noise would move, for telling whether a checkpoint is this campaign's.
        self.signature = np.append(self.sigmas, np.sum(self.modes.data**2) if real_noise else [])

    def batch(self, index: int) -> Array:
        """Â² for a batch of realisations, with axes (realisation, signal or null, amplitude)."""
        count, size = self.modes.data.shape
        grids, noise = np.empty((count, BATCH_SIZE, self.synthesiser.points)), np.empty((count, BATCH_SIZE, size))
        with single_threaded():
            for place in range(BATCH_SIZE):
                rng = stream(self.seed, "campaign", index * BATCH_SIZE + place)
                grids[:, place] = self.synthesiser.draw(rng, count)
                noise[:, place] = self.modes.data if self.real_noise else rng.standard_normal((count, size))
            estimates = np.empty((BATCH_SIZE, 2, len(self.amplitudes)))
            further = self._further(index)
            for run, series in enumerate((np.tensordot(self.mixing, grids, 1), grids)):
                signal, rest = series @ self.responses.transpose(0, 2, 1), noise + further[run]
                for column, (amplitude, assumed) in enumerate(zip(self.amplitudes, self.assumed, strict=True)):
                    gains = self.modes.strengths * self.modes.damping(assumed) ** 2
                    X = ((rest + amplitude * signal) * gains[:, None]) @ self.modes.directions.transpose(0, 2, 1)
                    products = np.einsum("iba,iba->b", X, np.tensordot(self.correlations, X, 1))
                    estimates[:, run, column] = products / 2 * self.sigmas[column] ** 2
        return estimates

    def _further(self, index: int) -> Array:
        """The further signals at the end of the path, with axes (signal or null, pulsar, realisation, mode)."""
        if self.further is None:
            return np.zeros(2)
        projected = [
            [
                [projection @ run[name] for name, projection in self.projections.items()]
                for run in self.further.series(index * BATCH_SIZE + place)
            ]
            for place in range(BATCH_SIZE)
        ]
        return np.transpose(projected, (1, 2, 0, 3))

    def summarise(self, estimates: Array, *, threshold: float, false_alarm: float | None) -> list[AmplitudeSummary]:
        """`false_alarm`, if given, sets the threshold on the S/N from the exact null distribution."""
        summaries = []
        for column, (amplitude, assumed) in enumerate(zip(self.totals, self.assumed, strict=True)):
            with single_threaded():
                exact = CrossForm(self.modes.filtered(assumed), negligible_share=1e-6).null()
            level = threshold if false_alarm is None else exact.threshold(false_alarm)
            (signal, null), sigma = estimates[:, :, column].T, float(self.sigmas[column])
            summaries.append(
                AmplitudeSummary(
                    amplitude=amplitude,
                    sigma=sigma,
                    expected_snr=amplitude**2 / sigma,
                    threshold=level,
                    mean=signal.mean(),
                    bias=signal.mean() - amplitude**2,
                    bias_error=signal.std(ddof=1) / np.sqrt(len(signal)),
                    spread=signal.std(ddof=1),
                    null_mean=null.mean(),
                    null_spread=null.std(ddof=1),
                    false_alarm_probability=float(np.mean(null > level * sigma)),
                    exact_false_alarm_probability=exact.survival(level),
                    detection_probability=float(np.mean(signal > level * sigma)),
                )
            )
        return summaries
