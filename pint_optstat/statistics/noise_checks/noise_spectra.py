"""Each pulsar's noise spectra, against the common process."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...support.lazy import np
from ...support.records import Record
from ..drawing import BLUE, GREEN, GREY, INK, ORANGE, as_text, floats, small_panels
from ..part import Figure, Findings, Request, Statistic, register

if TYPE_CHECKING:
    from ...data.pulsar import Pulsar
    from ...noise.process import Process
    from ..inputs.analysed_array import AnalysedArray


_POINTS = 16
_COLOURS = {"spin noise": ORANGE, "DM and chromatic": BLUE, "solar wind": GREEN, "band, group and other": GREY}


class NoiseSpectrum(Record):
    """A process's spectral density in s³, at 1400 MHz, on some of its frequencies."""

    _columns = {"frequencies": "Hz", "density": "s3"}

    name: str
    """The process's."""
    kind: str
    """What sort of noise it is."""
    frequencies: list[float]
    """In Hz."""
    density: list[float]
    """In s³."""


class PulsarSpectra(Record):
    """One pulsar's noise spectra."""

    _columns = {"white": "s3"}

    white: float
    """The spectral density, in s³, of even sampling with the pulsar's total weight."""
    processes: list[NoiseSpectrum]
    """Its time-correlated noise."""


class NoiseSpectraPart(Record):
    """The fixed noise model, with an entry in `pulsars` for each."""

    common: NoiseSpectrum
    """The common process."""
    pulsars: list[PulsarSpectra]
    """Each pulsar's own noise."""


def _spectrum(process: Process, span: float, pulsar: Pulsar | None = None) -> NoiseSpectrum:
    from ...noise.bases import FourierBasis
    from ...noise.weights import solar_wind_delays

    basis = process.basis if isinstance(process.basis, FourierBasis) else FourierBasis(span, 100)
    weight = process.weight
    frequencies = basis.frequencies[np.unique(np.geomspace(1, basis.modes, _POINTS).round().astype(int)) - 1]
    scale = np.mean(solar_wind_delays(pulsar, weight.wind_power) ** 2) if pulsar and weight.solar_wind else 1.0
    kind = list(_COLOURS)[0 if process.intrinsic else 2 if weight.solar_wind else 1 if weight.chromatic_index else 3]
    density = scale * process.density(frequencies)
    return NoiseSpectrum(name=process.name, kind=kind, frequencies=frequencies.tolist(), density=density.tolist())


def _draw(figure: Any, result: Any) -> None:
    spectra: NoiseSpectraPart = result.noise_spectra
    panels = small_panels(
        figure, len(result.pulsars), 1.15, "Frequency (nHz)", r"$\log_{10}$ spectral density (s$^3$)", top=0.65
    )
    every = [spectra.common, *(process for own in spectra.pulsars for process in own.processes)]
    ends = np.log10(
        [1e9 * min(each.frequencies[0] for each in every), 1e9 * max(each.frequencies[-1] for each in every)]
    )
    steps = (1, 3) if np.ptp(ends) < 2.2 else (1,)
    ticks = [step * 10.0**power for power in range(-1, 5) for step in steps]
    ticks, lines = [tick for tick in ticks if ends[0] <= np.log10(tick) <= ends[1]], {}

    def line(axes: Any, spectrum: NoiseSpectrum, colour: str, width: float) -> Any:
        levels = np.log10(floats(spectrum.density).clip(1e-99))
        return axes.plot(9 + np.log10(spectrum.frequencies), levels, color=colour, linewidth=width)[0]

    for axes, name, own in zip(panels, result.pulsars, spectra.pulsars, strict=True):
        floor = np.log10(own.white or 1e-7)
        lines["common process"] = line(axes, spectra.common, INK, 2)
        lines["white noise"] = axes.axhline(floor, color=INK, linestyle=":", linewidth=1)
        lines |= {process.kind: line(axes, process, _COLOURS[process.kind], 1.2) for process in own.processes}
        top = np.log10(max(own.white or 1e-7, *(max(each.density) for each in (spectra.common, *own.processes))))
        axes.set_xticks(np.log10(ticks), [f"{tick:g}" for tick in ticks])
        axes.set(xlim=ends + (-0.05, 0.05), ylim=(floor - 2.5, top + 0.7))
        axes.set_title(as_text(name), fontsize=9, pad=2, y=1)
        axes.locator_params(axis="y", nbins=3, integer=True)
    figure.legend(lines.values(), lines, loc="upper center", ncols=3, fontsize=8, borderaxespad=0.1)


@register
class NoiseSpectra(Statistic):
    title = "Noise spectra"
    section = "noise"
    results = {"noise_spectra": NoiseSpectraPart}
    figures = (
        Figure(
            "noise_spectra",
            "noise_spectra",
            title,
            _draw,
            "The fixed noise model, at 1400 MHz. A pulsar sees the background where the black line "
            "lies above its other "
            "curves. A process far below the white noise is off the panel.",
            single=False,
        ),
    )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        from ...engine.resolution import white_level

        model = analysed.model
        if not any(model.noise[pulsar.name].processes for pulsar in model.pulsars):
            return Findings()
        pulsars = [
            PulsarSpectra(
                white=white_level(pulsar, model.noise[pulsar.name]),
                processes=[
                    _spectrum(process, model.span, pulsar)
                    for process in model.noise[pulsar.name].processes
                    if process.basis is None or process.basis.size > 1
                ],
            )
            for pulsar in model.pulsars
        ]
        common = NoiseSpectrum.of(_spectrum(model.common, model.span) | {"kind": "common"})
        return Findings({"noise_spectra": NoiseSpectraPart(common=common, pulsars=pulsars)})
