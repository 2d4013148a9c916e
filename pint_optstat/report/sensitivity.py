"""Sensitivity curves: the document, its summary, its tables and its figures."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..data.sky import pixel_centres
from ..data.units import YEAR
from ..statistics.drawing import BLUE, GREEN, GREY, INK, ORANGE, floats, legend_above, power_of_ten, sky_image
from ..statistics.noise_checks.noise_choice import ChoiceRow
from ..statistics.part import NO_NOISE, Figure
from ..support.records import Record
from .document import Document
from .note_lines import notes_text
from .tables import csv_text, text_table

_CURVES = ("background", "single_source", "power_law_integrated")
_TABLES = ("sensitivity.csv", "sky.csv")
_PULSARS_LISTED = 10


class SkySensitivity(Record):
    """To one source, by its direction."""

    _columns = {"strain": ""}

    frequency: float
    """The one at which the array is most sensitive on average, in Hz."""
    nside: int
    """Of the HEALPix map, which is equatorial and in ring order."""
    strain: list[float | None]
    """The characteristic strain for each pixel."""


class Sensitivity(Document):
    """An array's noise as characteristic strain. It is None where the timing fit absorbs a frequency whole."""

    kind = "sensitivity"
    frequency: list[float]
    """In Hz."""
    background: list[float | None]
    """For a background, from all pairs. It is a level of noise, and no threshold of detection."""
    single_source: list[float | None]
    """For one circular binary, averaged over the sky."""
    power_law_integrated: list[float | None]
    """A power law that touches this curve gives `threshold_snr`."""
    threshold_snr: float
    """That S/N."""
    pulsars: list[str]
    """Their names, sorted."""
    positions: list[list[float]]
    """Unit vectors in ICRS: (pulsars, 3)."""
    by_pulsar: list[list[float | None]]
    """Each one's own curve: (pulsars, frequencies)."""
    shares: list[float]
    """Each one's part in the squared S/N of a background."""
    sky: SkySensitivity
    """The map for one source."""
    common_amplitude: float
    """A of the common process, which counts as noise."""
    common_amplitude_source: str
    """Where that value came from."""
    gamma: float
    """Its spectral index."""
    modes: int | None
    """Its Fourier modes, or None for the exact kernel."""
    noise: str
    """The noise model, in a line."""
    noise_choice: list[ChoiceRow]
    """What was weighed and found, with `noise="auto"`."""

    def _common_strain(self) -> Any:
        return self.common_amplitude * (floats(self.frequency) * YEAR) ** ((3 - self.gamma) / 2)

    def __repr__(self) -> str:
        def best(strain: Any) -> str:
            strain = np.nan_to_num(floats(strain), nan=np.inf)
            return f"{strain.min():.2g} at {1e9 * self.frequency[int(strain.argmin())]:.3g} nHz"

        sky, leading = floats(self.sky.strain), np.argsort(-floats(self.shares))[:_PULSARS_LISTED]
        rows = [[self.pulsars[index], f"{self.shares[index]:.1%}", best(self.by_pulsar[index])] for index in leading]
        lines = [
            f"The least characteristic strain of the noise of {len(self.pulsars)} pulsars",
            f"  for a background    {best(self.background)}",
            f"  for one source      {best(self.single_source)}; by direction from {sky.min():.2g} to {sky.max():.2g}",
            f"  power laws of S/N {self.threshold_snr:g} {best(self.power_law_integrated)}",
            "",
            text_table(["pulsar", "share of (S/N)^2", "least strain"], rows),
            "",
            f"Noise: {self.noise}",
            f"A common process of A = {self.common_amplitude:.3g} at gamma = {self.gamma:.4g} "
            f"({self.common_amplitude_source}) counts as noise; with an amplitude of 0 it would not.",
        ]
        return "\n".join(lines) + notes_text(self.notes)

    def _columns(self) -> dict[str, Any]:
        return {key: self[key] for key in ("frequency", *_CURVES)} | dict(
            zip(self.pulsars, self.by_pulsar, strict=True)
        )

    def to_table(self) -> Any:
        """A row for each frequency, with the array's curves and each pulsar's, as an astropy table."""
        from astropy.table import QTable

        return QTable({name: floats(values) for name, values in self._columns().items()}, units={"frequency": "Hz"})

    def _files(self, jobs: int | None = 1) -> dict[str, bytes]:
        ra, dec = np.degrees(pixel_centres(self.sky.nside)).tolist()
        tables = self._columns(), {"ra_degrees": ra, "dec_degrees": dec, "strain": self.sky.strain}
        texts = (
            csv_text((dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)), list(table))
            for table in tables
        )
        encoded = (text.encode("utf-8", "backslashreplace") for text in texts)
        return super()._files(jobs) | dict(zip(_TABLES, encoded, strict=True))

    @classmethod
    def _usual_names(cls, *left_out: str) -> list[str]:
        return [*super()._usual_names(*left_out), *_TABLES]

    @classmethod
    def _every_figure(cls) -> tuple[Figure, ...]:
        return (
            Figure("sensitivity", "frequency", "Sensitivity", _draw_curves, noise=NO_NOISE),
            Figure("sensitivity_sky", "sky.strain", "Sensitivity to one source", _draw_sky, noise=NO_NOISE),
        )


def _draw_curves(figure: Any, result: Sensitivity) -> None:
    axes, order = figure.subplots(), np.argsort(result.frequency)
    figure.set_size_inches(7.2, 5)
    frequencies, marker = floats(result.frequency)[order], "o" if len(order) < 20 else ""
    for index, own in enumerate(result.by_pulsar):
        axes.plot(
            frequencies,
            floats(own)[order],
            color=GREY,
            linewidth=0.5,
            alpha=0.6,
            label=None if index else "each pulsar",
        )
    labels = "array, for a background", "array, for one source", f"power laws of S/N {result.threshold_snr:g}"
    for key, label, colour in zip(_CURVES, labels, (BLUE, GREEN, ORANGE), strict=True):
        axes.plot(frequencies, floats(result[key])[order], color=colour, linewidth=2, marker=marker, label=label)
    if result.common_amplitude:
        label = rf"common process: A = {result.common_amplitude:.2g}, $\gamma$ = {result.gamma:.3g}"
        axes.plot(frequencies, result._common_strain()[order], "--", color=INK, label=label)
    axes.set(xscale="log", yscale="log", xlabel="Frequency (Hz)", ylabel="Characteristic strain")
    if len(heard := floats(result.single_source)[np.isfinite(floats(result.single_source))]):
        axes.set_ylim(heard.min() / 20, heard.min() * 2000)
    legend_above(axes, 2)


def _draw_sky(figure: Any, result: Sensitivity) -> None:
    unit, scale = power_of_ten(result.sky.strain)
    label = f"Characteristic strain / {scale} for one source at {1e9 * result.sky.frequency:.3g} nHz"
    sky_image(figure, floats(result.sky.strain) / unit, label, result.positions, cmap="viridis_r")
