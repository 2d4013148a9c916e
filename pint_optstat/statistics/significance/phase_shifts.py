"""The S/N with each pulsar's phases turned at random."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from ...data.patterns import Pattern, cross_pattern
from ...data.units import DEFAULT_RED_MODES
from ...support.errors import check_count
from ...support.lazy import np
from ...support.parallel import parallel_map
from ...support.seeds import stream
from ...support.types import Array
from ..distributions.resampled import BATCH, Resampled, ResampledPart, resampled
from ..part import Findings, Option, Request, Rows, Statistic, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray
    from ..pairs.fourier import FourierFiltered


_MOST = 10**7


def phase_shifts(
    filtered: FourierFiltered,
    count: int,
    *,
    seed: int = 0,
    fixed_sigma: bool = True,
    pattern: Pattern = "hd",
    jobs: int | None = None,
) -> Resampled:
    """Turn each pulsar's phase at each frequency at random. Without `fixed_sigma`, Z turns too, which is slow."""
    check_count("phase_shifts", count, _MOST)
    root = np.sqrt(filtered.template)
    shifter = _Shifter(filtered.X * root, filtered.Z * np.outer(root, root), cross_pattern(pattern, filtered.positions))
    batches = parallel_map(partial(shifter.batch, seed, fixed_sigma), range(-(-count // BATCH)), jobs, "Phase shifts")
    unshifted = np.zeros((len(filtered.X), filtered.basis.modes, 1))
    return resampled(float(shifter.snr(unshifted, True)[0]), np.concatenate(batches)[:count], count)


class _Shifter:
    def __init__(self, X: Array, Z: Array, correlations: Array) -> None:
        self.Z, self.correlations = Z, correlations
        self.moduli = np.hypot(X[:, ::2], X[:, 1::2])[:, :, None]
        self.phases = np.arctan2(X[:, 1::2], X[:, ::2])[:, :, None]
        self.deviation = self._deviation(Z)

    def _deviation(self, Z: Array) -> float:
        flat = Z.reshape(len(Z), -1)
        return float(np.sqrt(2 * np.sum(self.correlations**2 * (flat @ flat.T))))

    def batch(self, seed: int, fixed_sigma: bool, index: int) -> Array:
        # Single precision is ample for a random phase, and its sines are several times as fast.
        turns = stream(seed, "phase shifts", index).random((*self.moduli.shape[:2], BATCH), dtype=np.float32)
        return self.snr(turns * np.float32(2 * np.pi), fixed_sigma)

    def snr(self, shifts: Array, fixed_sigma: bool) -> Array:
        phases = shifts + self.phases.astype(shifts.dtype)
        total = np.zeros(shifts.shape[-1])
        for part in (np.cos(phases), np.sin(phases)):
            X = (self.moduli * part).reshape(len(part), -1)
            total += np.einsum("ij,ij->j", X, self.correlations @ X).reshape(part.shape[1:]).sum(axis=0)
        if fixed_sigma:
            return total / self.deviation
        return total / [self._deviation(self._turned(shift)) for shift in np.moveaxis(shifts, -1, 0)]

    def _turned(self, shift: Array) -> Array:
        rotation = np.zeros_like(self.Z)
        even = np.arange(0, self.Z.shape[1], 2)
        rotation[:, even, even] = rotation[:, even + 1, even + 1] = np.cos(shift)
        rotation[:, even + 1, even], rotation[:, even, even + 1] = np.sin(shift), -np.sin(shift)
        return rotation @ self.Z @ rotation.transpose(0, 2, 1)


@register
class PhaseShifts(Statistic):
    title = "Phase shifts"
    results = {"phase_shifts": ResampledPart}
    options = (Option("phase_shifts", "count", "the S/N with N sets of random phases", 0, full=10_000, most=_MOST),)
    definition = (
        "The share of random phases that give a higher S/N. It keeps the power that each pulsar happens to have, "
        "where the exact p-value averages over that, so the two need not agree."
    )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        view = analysed.on_fourier(analysed.fourier_basis(None, DEFAULT_RED_MODES))
        found = phase_shifts(
            view, request["phase_shifts"], seed=analysed.seed, pattern=analysed.pattern, jobs=analysed.model.jobs
        )
        return Findings({"phase_shifts": found})

    def summary(self, result: Any) -> Rows:
        return [("phase shifts", result.phase_shifts.line())]
