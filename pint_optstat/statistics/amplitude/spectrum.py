"""The per-frequency optimal statistic."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ...data.patterns import Pattern, cross_pattern
from ...support.lazy import np
from ...support.records import Record
from ...support.types import Array
from ..drawing import BLUE, GREEN, GREY, INK, ORANGE, floats, legend_above, plain_log_ticks
from ..part import Figure, Findings, Option, Request, Statistic, register

if TYPE_CHECKING:
    from ...engine.batched.draws import DrawEngine
    from ...noise.bases import FourierBasis
    from ..inputs.analysed_array import AnalysedArray
    from ..pairs.fourier import FourierFiltered


USUAL_MODES = 14


class Spectrum(NamedTuple):
    """`power` is the variance of a sine or cosine coefficient, in s²: the spectral density over the span."""

    frequencies: Array
    power: Array
    sigma: Array


def per_frequency(filtered: FourierFiltered, *, narrowband: bool = False, pattern: Pattern = "hd") -> Spectrum:
    correlations = cross_pattern(pattern, filtered.positions)
    count = len(correlations)
    power, sigma = np.empty((2, filtered.basis.modes))
    for mode in range(filtered.basis.modes):
        band = slice(2 * mode, 2 * mode + 2)
        block = filtered.Z[:, band, band].reshape(count, -1)
        rows = (filtered.Z[:, band] * np.sqrt(filtered.template / filtered.template[2 * mode])).reshape(count, -1)
        variance = block @ block.T
        response = correlations * (variance if narrowband else rows @ rows.T)
        weights = np.divide(response, variance, out=np.zeros_like(variance), where=variance > 0)
        information = np.sum(weights * response) / 2
        products = filtered.X[:, band] @ filtered.X[:, band].T
        with np.errstate(divide="ignore", invalid="ignore"):
            power[mode], sigma[mode] = np.sum(weights * products) / 2 / information, information**-0.5
    return Spectrum(filtered.basis.frequencies, power, sigma)


class SpectrumPart(Record):
    """The per-frequency optimal statistic (PFOS)."""

    _columns = {"frequencies": "Hz", "power": "s2", "sigma": "s2"}

    frequencies: list[float]
    """In Hz."""
    power: list[float]
    """The correlated variance of a sine or cosine coefficient, in s²."""
    sigma: list[float]
    """Its error without a signal, in s²."""


def _of_draw(engine: DrawEngine, basis: FourierBasis, pattern: Pattern, row: int) -> tuple[Array, Array]:
    from ..pairs.fourier import FourierFiltered

    fourier = FourierFiltered.of(engine.model.positions, engine.absorbed(row), basis, engine.draws.template.at(row))
    return per_frequency(fourier, pattern=pattern)[1:]


def _draw(figure: Any, result: Any) -> None:
    from ...noise.spectra.power_law import power_law

    axes, frequencies = figure.subplots(), floats(result.per_frequency["frequencies"])
    series = [
        (result.per_frequency, "broadband", BLUE, 0.985),
        (result.per_frequency_narrowband, "narrowband", GREY, 1.015),
    ]
    floor = np.nanmin([floats(values["sigma"]) for values, *_ in series]) / 5
    for values, name, colour, nudge in series:
        power, sigma = floats(values["power"]), floats(values["sigma"])
        found = power > sigma
        axes.errorbar(1e9 * nudge * frequencies[found], power[found], sigma[found], fmt="o", color=colour, label=name)
        axes.plot(
            1e9 * nudge * frequencies[~found],
            (power.clip(0) + 2 * sigma)[~found],
            "v",
            color=colour,
            markerfacecolor="none",
        )
    axes.plot([], [], "v", color=INK, markerfacecolor="none", label="2σ upper limit")
    if result.amplitude:
        axes.plot(
            1e9 * frequencies,
            power_law(frequencies, result.amplitude, result.gamma) / result.span,
            color=ORANGE,
            label=r"power law at $\hat A^2$",
        )
    if "truth" in result and result.truth.injected_amplitude:
        strain = np.interp(frequencies, result.truth.frequency, result.truth.characteristic_strain)
        injected = strain**2 / (12 * np.pi**2 * frequencies**3 * result.span)
        axes.plot(1e9 * frequencies, injected, "--", color=GREEN, label="injected")
    axes.set(xscale="log", yscale="log", xlabel="Frequency (nHz)", ylabel="Correlated power in the bin (s$^2$)")
    axes.set_ylim(bottom=floor)
    plain_log_ticks(axes.xaxis)
    legend_above(axes, columns=3 if "truth" in result else 4)


@register
class PerFrequency(Statistic):
    title = "Spectrum"
    seconds_a_pulsar = 0.04
    results = {"per_frequency": SpectrumPart, "per_frequency_narrowband": SpectrumPart}
    options = (Option("spectrum", "switch", "the per-frequency statistic", False, full=True, report=True),)
    figures = (
        Figure(
            "spectrum",
            "per_frequency",
            title,
            _draw,
            "The correlated power at each frequency k/T, with the 1σ errors that it has without a signal. Where "
            "the power is under 1σ, a triangle marks the upper limit. Near "
            "one a year (32 nHz) the fit of position leaves little, so a narrowband value there is mostly leakage.",
        ),
    )
    definition = (
        "The correlated power in one frequency bin at a time. Broadband allows for leakage from the others; "
        "narrowband does not."
    )
    papers = ("Gersbach et al., arXiv:2406.11954",)

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        basis = analysed.fourier_basis(None, USUAL_MODES)
        views = (
            per_frequency(analysed.on_fourier(basis), narrowband=each, pattern=analysed.pattern)
            for each in (False, True)
        )
        findings = Findings(dict(zip(self.results, views, strict=True)))
        if draws := analysed.draws:
            engine = draws.engine.including(basis)
            spectra = np.array(
                draws.over(partial(_of_draw, engine, basis, analysed.pattern), request["costly_draws"], "Spectra")
            )
            findings.draws["per_frequency"] = {"power": spectra[:, 0], "sigma": spectra[:, 1]}
        return findings
