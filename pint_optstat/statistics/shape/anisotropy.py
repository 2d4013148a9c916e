"""Sky maps: the radiometer and the spherical-harmonic fit, judged against an isotropic background."""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import TYPE_CHECKING, Any

from ...data.sky import MOST_NSIDE, check_nside, pixel_centres
from ...support.errors import Note, require
from ...support.lazy import np
from ...support.records import ABSENT, HOW_TO_ASK, Record
from ...support.types import Array
from ..drawing import BLUE, GREY, as_text, floats, legend_above, sky_image, sky_places
from ..part import OVER_DRAWS, Figure, Findings, Option, Request, Row, Rows, Statistic, register
from .sky import pulsar_shares

if TYPE_CHECKING:
    from ...engine.batched.draws import DrawEngine
    from ...engine.filters import FilteredData
    from ..inputs.analysed_array import AnalysedArray


_MOST_LMAX = 20
_REALISATIONS_OF_A_DRAW = 200
_NAMED_PULSARS = 40


class Radiometer(Record):
    """A fit of one direction at a time."""

    _columns = {"ra": "rad", "dec": "rad", "amplitude_squared": "", "sigma": "", "excess": ""}

    nside: int
    """Of the HEALPix map, which is in ring order."""
    ra: list[float]
    """The right ascension of the source at each pixel, in radians."""
    dec: list[float]
    """Its declination, in radians."""
    amplitude_squared: list[float]
    """Â², if all the power came from that pixel."""
    sigma: list[float]
    """Its error."""
    excess: list[float]
    """What isotropy leaves unexplained there, in units of its scatter."""
    p_value: float | None
    """The chance that an isotropic background has a higher excess anywhere."""


class Harmonics(Record):
    """The power on the sky in real spherical harmonics."""

    lmax: int
    """The highest degree."""
    c_lm: list[float]
    """The coefficients of A², by l and then by m from -l to l."""
    sigma: list[float]
    """Their errors."""
    C_l: list[float]
    """The mean of c_lm² at each degree."""
    null_C_l: list[list[float]]
    """Its 2.5%, 50% and 97.5% points under an isotropic background."""
    chi2_gain_over_none: float
    """The χ² that the fit removes."""
    chi2_gain_over_isotropy: float
    """The χ² that it removes beyond an isotropic fit."""
    p_value: float | None
    """The chance that an isotropic background removes more."""


class AnisotropyPart(Record):
    """The null is `realisations` isotropic backgrounds of the amplitude inside P.

    The p-values are None where the correlations show far more power than that amplitude gives.
    """

    pair_covariant: bool
    """Whether the fits use the pair covariance."""
    realisations: int
    """The number of isotropic backgrounds."""
    radiometer: Radiometer = ABSENT
    """The map, with `sky_map`."""
    harmonics: Harmonics = ABSENT
    """The spherical-harmonic fit, with `lmax`."""


def _fitted(
    filtered: FilteredData, request: Request, responses: Array | None, realisations: int, seed: int, draw: int
) -> AnisotropyPart:
    from ..pairs.sky_fits import SkyFit

    fit = SkyFit(filtered, pair_covariant=request["pair_covariance"], realisations=realisations, seed=seed, draw=draw)
    part = AnisotropyPart(pair_covariant=request["pair_covariance"], realisations=realisations)
    if nside := request["sky_map"]:
        ra, dec = pixel_centres(nside)
        part["radiometer"] = Radiometer(
            nside=nside, ra=ra.tolist(), dec=dec.tolist(), **fit.radiometer(ra, dec)._asdict()
        )
    if responses is not None:
        found = fit.harmonics(responses)
        part["harmonics"] = Harmonics(
            lmax=request["lmax"],
            c_lm=found.coefficients.tolist(),
            sigma=found.sigma.tolist(),
            C_l=found.spectrum.tolist(),
            null_C_l=np.quantile(found.null_spectra, [0.025, 0.5, 0.975], axis=0).tolist(),
            chi2_gain_over_none=found.gain_over_none,
            chi2_gain_over_isotropy=found.gain_over_isotropy,
            p_value=found.p_value,
        )
    return part


def _of_draw(engine: DrawEngine, request: Request, responses: Array | None, seed: int, row: int) -> AnisotropyPart:
    return _fitted(
        engine.filtered(row),
        request,
        responses,
        min(request["sky_realisations"], _REALISATIONS_OF_A_DRAW),
        seed,
        row + 1,
    )


def _withhold_p_values(part: AnisotropyPart) -> None:
    """Against isotropic backgrounds that are too faint, the cosmic variance of a real one looks like anisotropy."""
    for name in part.keys() & {"radiometer", "harmonics"}:
        part[name]["p_value"] = None


def _peak(radiometer: Radiometer) -> str:
    best = np.argmax(floats(radiometer.amplitude_squared) / floats(radiometer.sigma))
    return f"RA {np.degrees(radiometer.ra[best]):.0f}, Dec {np.degrees(radiometer.dec[best]):+.0f} deg"


def _draw_map(figure: Any, result: Any) -> None:
    from matplotlib.patheffects import withStroke

    radiometer: Radiometer = result.anisotropy.radiometer
    snr = floats(radiometer.amplitude_squared) / floats(radiometer.sigma)
    reach = np.abs(snr).max()
    axes = sky_image(
        figure, snr, r"Radiometer $\hat A^2 / \sigma$", result.positions, cmap="RdBu_r", vmin=-reach, vmax=reach
    )
    places, outline = np.transpose(sky_places(result.positions)), [withStroke(linewidth=1.6, foreground="white")]
    axes.figure.draw_without_rendering()
    shares, taken = pulsar_shares(result), [label.get_window_extent() for label in axes.get_xticklabels()]
    for index in np.argsort([-shares[name] for name in result.pulsars], kind="stable")[:_NAMED_PULSARS]:
        for offset in itertools.product((3, -42), (2, -7, 9, -14, 16, -21)):  # the first place that is free
            label = axes.annotate(
                as_text(result.pulsars[index]),
                places[index],
                offset,
                textcoords="offset points",
                fontsize=6.5,
                path_effects=outline,
            )
            if not (box := label.get_window_extent()).count_overlaps(taken):
                taken.append(box)
                break
            label.remove()


def _map_caption(result: Any) -> str:
    p_value = result.anisotropy.radiometer.p_value
    chance = "" if p_value is None else f"The chance that one leaves a higher excess anywhere is {p_value:.2g}. "
    return (
        "The power from each direction, as if it all came from there, over its error, in equatorial coordinates. An "
        f"isotropic background raises the whole map, so a high value alone is no anisotropy. {chance}Stars are "
        "pulsars, named where there is room."
    )


def _draw_spectrum(figure: Any, result: Any) -> None:
    harmonics: Harmonics = result.anisotropy.harmonics
    axes, degrees, (low, middle, high) = figure.subplots(), np.arange(harmonics.lmax + 1), floats(harmonics.null_C_l)
    axes.bar(degrees, high - low, 0.5, low, color=GREY, alpha=0.3, label="95% of isotropic backgrounds")
    axes.hlines(middle, degrees - 0.25, degrees + 0.25, color=GREY, label="their median")
    axes.plot(degrees, harmonics.C_l, "o", color=BLUE, label="observed")
    axes.set(
        xlabel=r"Degree $\ell$",
        ylabel=r"$C_\ell$",
        yscale="log",
        xticks=degrees,
        ylim=(min(*low, *harmonics.C_l) / 2, None),
    )
    legend_above(axes, columns=3)


@register
class Anisotropy(Statistic):
    title = "Anisotropy"
    section = "rivals"
    results = {"anisotropy": AnisotropyPart}
    options = (
        Option("sky_map", "count", "the radiometer map on HEALPix pixels", metavar="NSIDE", alone=8, most=MOST_NSIDE),
        Option("lmax", "count", "the spherical-harmonic fit up to this degree", metavar="L", most=_MOST_LMAX),
        Option(
            "sky_realisations",
            "count",
            "isotropic backgrounds that the maps are judged against",
            1000,
            most=10**5,
            needs=("sky_map", "lmax"),
        ),
    )
    figures = (
        Figure("sky_map", "anisotropy.radiometer", "Sky map", _draw_map, _map_caption),
        Figure(
            "harmonics",
            "anisotropy.harmonics",
            "Angular power spectrum",
            _draw_spectrum,
            "The mean square of the fitted coefficients at each degree. Noise and cosmic variance give power at every "
            "degree, so read it against the band.",
        ),
    )
    definition = (
        "The radiometer fits the pair correlations to one direction at a time, and the harmonic fit "
        "to all real Y_lm up "
        "to a degree at once. Their p-values come from simulated isotropic backgrounds, and allow for the search."
    )

    def wanted(self, request: Request) -> bool:
        return bool(request["sky_map"]) or request["lmax"] is not None

    def check(self, request: Request, *, marginalising: bool) -> None:
        if request["sky_map"] is not None:
            check_nside(request["sky_map"], "`sky_map`")

    def check_array(self, request: Request, pulsars: int) -> None:
        terms = ((request["lmax"] or 0) + 1) ** 2
        require(
            terms <= pulsars * (pulsars - 1) // 2,
            f"{pulsars} pulsars cannot tell {terms} harmonics apart; lower `lmax` to {math.isqrt(pulsars) - 1} or so",
        )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        from ..pairs.sky_fits import harmonic_responses

        count, lmax = len(analysed.model.pulsars), request["lmax"]
        responses = None if lmax is None else harmonic_responses(analysed.model.positions, lmax)
        findings = Findings(
            {
                "anisotropy": _fitted(
                    analysed.filtered, request, responses, request["sky_realisations"], analysed.seed, 0
                )
            }
        )
        if analysed.lacks_signal_power:
            _withhold_p_values(findings.entries["anisotropy"])
        if lmax and (lmax + 1) ** 2 > count:
            text = (
                f"{count} pulsars resolve harmonics up to a degree of about {math.isqrt(count) - 1}; beyond it the "
                "fit is mostly noise"
            )
            findings.notes.append(Note("warning", "", text, "result"))
        if draws := analysed.draws:
            parts = draws.over(
                partial(_of_draw, draws.engine, dict(request), responses, analysed.seed),
                request["costly_draws"],
                "Sky maps",
            )
            for part in parts if analysed.draws_lack_signal_power else ():
                _withhold_p_values(part)
            kept = {"radiometer": ("amplitude_squared", "sigma", "p_value"), "harmonics": ("C_l", "p_value")}
            findings.draws["anisotropy"] = {
                name: {key: floats([part[name][key] for part in parts]) for key in keys}
                for name, keys in kept.items()
                if name in parts[0]
            }
        return findings

    def summary(self, result: Any) -> Rows:
        part: AnisotropyPart = result.anisotropy
        over_draws, rows = result.draws.get("anisotropy", {}) if "draws" in result else {}, []
        for name in filter(part.__contains__, ("radiometer", "harmonics")):
            what = f"peak at {_peak(part.radiometer)}" if name == "radiometer" else f"up to l = {part.harmonics.lmax}"
            if part[name].p_value is None:
                rows.append(Row(name, f"{what}; no p-value, as the model lacks the power that the correlations show"))
            else:
                rows.append(Row(name, f"{what}; p = {part[name].p_value:.2g} against an isotropic background"))
            if name in over_draws and None not in (p_values := over_draws[name]["p_value"]):
                rows.append(Row(f"{name}, mean p", f"{np.mean(p_values):.2g} over {len(p_values)} draws", OVER_DRAWS))
        return rows


HOW_TO_ASK.update(anisotropy="`sky_map=8` or `lmax=2`", radiometer="`sky_map=8`", harmonics="`lmax=2`")
