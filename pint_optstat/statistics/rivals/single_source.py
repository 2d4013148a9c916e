"""The search for one loud binary, and whether it explains the correlations."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from ...data.quantities import in_unit
from ...data.sky import directions, pixel_centres
from ...support.errors import require
from ...support.lazy import np
from ...support.records import Record
from ...support.types import Array
from ..drawing import BLUE, GREY, INK, ORANGE, floats, legend_above, sky_image, sky_places
from ..part import OVER_DRAWS, Figure, Findings, Option, Request, Row, Rows, Statistic, register
from .systematics import SharedErrorDraws, SharedErrorPart, summarised_over_draws

if TYPE_CHECKING:
    from ...engine.array import ArrayModel
    from ...engine.batched.draws import DrawEngine
    from ...noise.bases import Basis, FourierBasis
    from ..inputs.analysed_array import AnalysedArray
    from ..inputs.draw_set import DrawSet
    from ..shared_signals.f_statistics import SourceSearch
    from ..shared_signals.shared_errors import SharedErrorFit

SEARCH_NSIDE = 8
SIGNIFICANT_P_VALUE = 0.00135  # 3σ, as for a background
_REFINING_NSIDE = 32
_STEPS_A_CYCLE = 3  # frequencies in each 1/T
_REFINING_STEPS = 8  # in each of those
_HIGHEST_FREQUENCY = 1e-7
_FEWEST_CYCLES = 10
_MOST_FREQUENCIES = 1000
_FP_FALSE_ALARM = 0.01


class Candidate(Record):
    """The source that fits best. Fe leaves out the pulsar term, which biases its position and strain."""

    frequency: float
    """Of the wave, in Hz."""
    ra: float
    """Right ascension, in radians."""
    dec: float
    """Declination, in radians."""
    strain: float
    """The strain amplitude h."""
    fe: float
    """Its Fe, which is half its squared S/N."""


class SingleSourcePart(Record):
    """The single-source search at fixed noise."""

    _columns = {"frequency": "Hz", "fp": "", "fe": ""}

    frequency: list[float]
    """The frequencies searched, in Hz."""
    fp: list[float]
    """Fp at each."""
    fe: list[float]
    """The highest Fe over the sky at each."""
    p_value: float
    """The chance that noise and a background give a higher Fe anywhere in the search. It is not taken below 10⁻⁶."""
    loudest: Candidate
    """The highest peak of Fe, refined in position and, on the default grid, in frequency."""
    fp_threshold: float
    """The Fp that uncorrelated noise passes at any of the frequencies at most once in a hundred times."""
    fe_map: list[float]
    """Fe at the peak's frequency, on HEALPix pixels of NSIDE 8 in ring order."""
    without_loudest: SharedErrorPart
    """The optimal statistic with the candidate's Earth term integrated out."""


class SingleSourceDraws(Record):
    """The same at evenly spaced noise draws, with the candidate held where it is at fixed noise."""

    fp: list[list[float]]
    """By draw and frequency."""
    fe: list[list[float]]
    """The highest over the sky, by draw and frequency."""
    p_value: float
    """That of the median of the draws' highest Fe, under the draw that has it."""
    without_loudest: SharedErrorDraws
    """The optimal statistic with the candidate's Earth term integrated out."""


def checked_frequencies(given: Any) -> Array | None:
    """In Hz, or None for the default grid."""
    if given is True or given is None:
        return None
    frequencies = np.ravel(np.array(in_unit(given, "Hz", "single_source"), dtype=float))
    require(
        0 < len(frequencies) <= _MOST_FREQUENCIES and np.all((frequencies >= 1e-11) & (frequencies <= 1e-4)),
        f"`single_source` takes up to {_MOST_FREQUENCIES} frequencies in Hz, from 1e-11 to 1e-4, such as 6.1e-9",
    )
    return frequencies


def default_frequencies(model: ArrayModel) -> Array:
    """From two thirds of a cycle in the span up to 100 nHz, close enough that no source falls between."""
    span = model.kernel.span
    cycles = np.clip(_HIGHEST_FREQUENCY * span, _FEWEST_CYCLES, _MOST_FREQUENCIES / _STEPS_A_CYCLE)
    return np.arange(2, int(cycles * _STEPS_A_CYCLE) + 1) / (_STEPS_A_CYCLE * span)


def search(model: ArrayModel, frequencies: Array, ra: Array, dec: Array, *more: Basis) -> SourceSearch:
    """Its pulsars hold the columns of any `more` bases too."""
    from ..shared_signals.f_statistics import SourceSearch, sinusoids

    basis = sinusoids(frequencies, model.span)
    return SourceSearch(model.including(basis, *more).whitened(), basis, ra, dec)


def _peak(fe: Array) -> tuple[int, int]:
    frequency, direction = np.unravel_index(np.argmax(fe), fe.shape)
    return int(frequency), int(direction)


def _without_source(found: SourceSearch, frequency: int, direction: int, pattern: Any) -> SharedErrorFit:
    from ..shared_signals.shared_errors import SharedColumns, SharedErrorFit

    columns = SharedColumns.of(found.array, found.earth_term_columns(frequency, direction), np.full(4, np.inf))
    return SharedErrorFit(found.array, columns, pattern)


def _refined(analysed: AnalysedArray, frequency: float, *, in_frequency: bool) -> tuple[Candidate, SharedErrorFit]:
    """The peak on a finer sky and, if asked, between the neighbouring frequencies; and the statistic without it."""
    steps = np.arange(-_REFINING_STEPS, _REFINING_STEPS + 1) if in_frequency else np.zeros(1)
    frequencies = frequency + steps / (_REFINING_STEPS * _STEPS_A_CYCLE * analysed.model.kernel.span)
    found = search(analysed.model, frequencies, *pixel_centres(_REFINING_NSIDE))
    fe = found.statistics().fe
    best, direction = _peak(fe)
    candidate = Candidate(
        frequency=frequencies[best],
        ra=found.ra[direction],
        dec=found.dec[direction],
        strain=found.strain(best, direction),
        fe=fe[best, direction],
    )
    return candidate, _without_source(found, best, direction, analysed.pattern)


def _searches_at_draw(
    engine: DrawEngine, grid: FourierBasis, source: FourierBasis, loudest: Candidate, row: int
) -> tuple[SourceSearch, SourceSearch]:
    """The whole search, and one at the candidate alone."""
    from ..shared_signals.f_statistics import SourceSearch

    array = engine.whitened(row)
    at_candidate = SourceSearch(array, source, np.array([loudest.ra]), np.array([loudest.dec]))
    return SourceSearch(array, grid, *pixel_centres(SEARCH_NSIDE)), at_candidate


def _values_at_draw(searches_at: Any, pattern: Any, row: int) -> tuple[Array, Array, list[float]]:
    whole, at_candidate = searches_at(row)
    statistics = whole.statistics()
    return statistics.fp, statistics.fe.max(axis=1), _without_source(at_candidate, 0, 0, pattern).values


def _power_beyond(analysed: AnalysedArray, frequencies: Array) -> Any:
    """The common process past its last mode, unless the search stays an octave below that."""
    if analysed.tail is None or np.max(frequencies) < analysed.model.common.fourier.frequencies[-1] / 2:
        return None
    return analysed.tail.beyond


def _over_draws(
    analysed: AnalysedArray, draws: DrawSet, grid: FourierBasis, loudest: Candidate, most: int
) -> SingleSourceDraws:
    from ...inference.chain import median_index, spread_rows
    from ..shared_signals.f_statistics import sinusoids

    source, rows = sinusoids(np.array([loudest.frequency]), grid.span), spread_rows(len(draws.chain), most)
    beyond = _power_beyond(analysed, grid.frequencies)
    engine = draws.precise.including(grid, source, *([beyond.fourier] if beyond else []))
    searches_at = partial(_searches_at_draw, engine, grid, source, loudest)
    by_draw = draws.over(partial(_values_at_draw, searches_at, draws.pattern), most, "Single-source searches")
    fp, fe, without = map(np.array, zip(*by_draw, strict=True))
    typical = rows[median_index(fe.max(axis=1))]
    highest, common = float(np.median(fe.max(axis=1))), engine.draws.common.at(typical)
    p_value = searches_at(typical)[0].p_value(highest, common, analysed.seed, beyond)

    def fit_at(place: int) -> SharedErrorFit:
        return _without_source(searches_at(rows[place])[1], 0, 0, draws.pattern)

    without_loudest = summarised_over_draws(without, fit_at)
    return SingleSourceDraws(fp=fp.tolist(), fe=fe.tolist(), p_value=p_value, without_loudest=without_loudest)


def candidate_text(loudest: Candidate, p_value: float) -> str:
    from ..shared_signals.f_statistics import SMALLEST_P_VALUE

    chance = f"p = {p_value:.2g}" if p_value > SMALLEST_P_VALUE else f"p < {SMALLEST_P_VALUE:g}"
    return f"{1e9 * loudest.frequency:.3g} nHz ({chance} for the whole search)"


def _draw_fp(figure: Any, result: Any) -> None:
    axes, part = figure.subplots(), result.single_source
    order = np.argsort(part.frequency)
    frequencies, fp = 1e9 * floats(part.frequency)[order], floats(part.fp)[order]
    axes.plot(frequencies, fp, ".-", color=BLUE, markersize=4, label="$F_p$")
    axes.axhline(part.fp_threshold, color=ORANGE, linestyle="--", label="1% threshold, whole search")
    axes.axhline(len(result.pulsars), color=GREY, linewidth=1, label="mean for noise")
    axes.set(
        xscale="log",
        yscale="log" if fp.max() > 5 * part.fp_threshold else "linear",
        xlabel="Frequency (nHz)",
        ylabel="$F_p$",
    )
    axes.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params("x", which="minor", labelbottom=False)
    legend_above(axes, columns=3)


def _draw_fe(figure: Any, result: Any) -> None:
    part = result.single_source
    axes = sky_image(figure, floats(part.fe_map), "$F_e$", result.positions, cmap="YlOrBr", vmin=0)
    place = sky_places([directions(part.loudest.ra, part.loudest.dec)])
    axes.plot(*place, "o", markersize=12, markerfacecolor="none", markeredgecolor="white", markeredgewidth=3.5)
    axes.plot(*place, "o", markersize=12, markerfacecolor="none", markeredgecolor=INK, markeredgewidth=1.3)


def _fe_caption(result: Any) -> str:
    part = result.single_source
    return (
        f"The Earth-term statistic at {1e9 * part.frequency[int(np.argmax(part.fe))]:.3g} nHz, where it peaks, in "
        "equatorial coordinates. The ring marks the loudest candidate and the stars are pulsars. Noise and a "
        "background always leave a peak somewhere, so judge it by the search's p-value. The pulsar term is left out "
        "of Fe, and biases a real source's position and strain."
    )


@register
class SingleSource(Statistic):
    title = "Single source"
    seconds_a_pulsar = 0.2
    section = "rivals"
    results = {"single_source": SingleSourcePart}
    options = (
        Option(
            "single_source",
            "reals",
            "search for one binary, up to 100 nHz or at these frequencies",
            metavar="HZ,...",
            alone=True,
        ),
    )
    figures = (
        Figure(
            "fp",
            "single_source",
            "Single sources by frequency",
            _draw_fp,
            "Fp sums the power of a sinusoid over the pulsars, whatever its phase in each. So a binary raises it, "
            "but so does a periodic error in one pulsar.",
        ),
        Figure("fe_map", "single_source", "Single sources on the sky", _draw_fe, _fe_caption),
    )
    definition = (
        "Fp and Fe are the log-likelihood ratios of a circular binary, maximised over its amplitudes. The p-value is "
        "that of the highest Fe at any frequency and direction, against simulated noise with a background."
    )
    papers = ("Ellis, Siemens and Creighton, arXiv:1204.4218",)

    def wanted(self, request: Request) -> bool:
        return request["single_source"] is not None and request["single_source"] is not False

    def check(self, request: Request, *, marginalising: bool) -> None:
        if self.wanted(request):
            checked_frequencies(request["single_source"])

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        from scipy.special import chdtri

        given, model = checked_frequencies(request["single_source"]), analysed.model
        frequencies = default_frequencies(model) if given is None else given
        beyond = _power_beyond(analysed, frequencies)
        found = search(model, frequencies, *pixel_centres(SEARCH_NSIDE), *([beyond.fourier] if beyond else []))
        statistics = found.statistics()
        best = _peak(statistics.fe)[0]
        loudest, without = _refined(analysed, frequencies[best], in_frequency=given is None)
        part = SingleSourcePart(
            frequency=frequencies.tolist(),
            fp=statistics.fp.tolist(),
            fe=statistics.fe.max(axis=1).tolist(),
            p_value=found.p_value(float(statistics.fe.max()), model.common, analysed.seed, beyond),
            loudest=loudest,
            fp_threshold=chdtri(2 * len(model.pulsars), _FP_FALSE_ALARM / len(frequencies)) / 2,
            fe_map=statistics.fe[best].tolist(),
            without_loudest=SharedErrorPart.of_fit(without),
        )
        findings = Findings({"single_source": part})
        if beyond and analysed.tail and analysed.tail.is_plain:
            consequence = (
                "which passes for single sources there; their p-value allows for it, and so can miss a real one"
            )
            findings.notes.append(analysed.tail.warning(consequence))
        if analysed.draws:
            over_draws = _over_draws(analysed, analysed.draws, found.basis, loudest, request["costly_draws"])
            findings.draws["single_source"] = over_draws
        return findings

    def summary(self, result: Any) -> Rows:
        part: SingleSourcePart = result.single_source
        loudest = part.loudest
        place = f"RA {np.degrees(loudest.ra):.0f}, Dec {np.degrees(loudest.dec):+.0f} deg, strain {loudest.strain:.2g}"
        rows = [
            Row("loudest single source", candidate_text(loudest, part.p_value)),
            Row("its position and strain", f"{place}; a pulsar term would bias both"),
            Row("with its Earth term allowed", part.without_loudest.line()),
        ]
        if "draws" not in result:
            return rows
        over_draws: SingleSourceDraws = result.draws.single_source
        return [
            Row(rows[0].label, candidate_text(loudest, over_draws.p_value), OVER_DRAWS),
            Row(rows[2].label, over_draws.without_loudest.line(), OVER_DRAWS),
            rows[1],
        ]
