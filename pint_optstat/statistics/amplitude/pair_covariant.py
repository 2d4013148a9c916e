"""The amplitude with the covariance that a background gives the pairs."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from ...data.patterns import Pattern, pattern_values
from ...support.errors import Note
from ...support.lazy import np
from ...support.records import ABSENT, Record
from ..drawing import floats
from ..part import OVER_DRAWS, Findings, Option, Request, Row, Rows, Statistic, register
from ..shape.components import ComponentsPart, patterns_to_fit

if TYPE_CHECKING:
    from ...engine.filters import FilteredData
    from ..inputs.analysed_array import AnalysedArray


_MOST_PULSARS_FORMED_BY_DRAW = 20


class PairCovariantPart(Record):
    """Â² with an error that holds under a signal, and the joint fit weighted likewise.

    The errors are None where the correlations show far more power than the model's common process has.
    """

    amplitude_squared: float
    """Â², the estimate of the squared strain amplitude."""
    sigma: float | None
    """Its error, cosmic variance included."""
    chi2: float
    """Of the pairs about the fit."""
    degrees_of_freedom: int
    """Of that χ²."""
    components: ComponentsPart = ABSENT
    """The joint fit of several patterns."""


def _of_draw(pattern: Pattern, filtered: FilteredData) -> tuple[float, float]:
    from ..pairs.correlations import Pairs
    from ..pairs.covariance import covariance_of
    from ..pairs.operator import PairOperator

    pairs = Pairs.of(filtered)
    if len(filtered.Z) > _MOST_PULSARS_FORMED_BY_DRAW:
        return PairOperator(filtered, pattern, rough=True).rough_fit(pattern_values(pattern, pairs.angles), pairs.rho)
    fit = pairs.components([pattern], covariance_of(filtered, pattern))
    return float(fit.amplitude_squared[0]), float(fit.sigma[0])


@register
class PairCovariant(Statistic):
    title = "With pair covariance"
    seconds_a_pulsar = 0.12
    section = "result"
    results = {"pair_covariant": PairCovariantPart}
    options = (Option("pair_covariance", "switch", "error bars that hold under a signal", False, full=True),)
    definition = (
        "Â² with the pairs weighted by their covariance under a background. Its error includes cosmic variance, so "
        "quote it for the amplitude, never for significance."
    )
    papers = ("Gersbach et al., arXiv:2406.11954",)

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        patterns = patterns_to_fit(analysed, request)
        joint = (
            ComponentsPart(**analysed.pairs.components(patterns, analysed.covariance)._asdict()) if patterns else ABSENT
        )
        fit = analysed.pairs.components([analysed.pattern], analysed.covariance)
        part = PairCovariantPart(
            amplitude_squared=fit.amplitude_squared[0],
            sigma=fit.sigma[0],
            chi2=fit.chi2,
            degrees_of_freedom=fit.degrees_of_freedom,
            components=joint,
        )
        if analysed.lacks_signal_power:
            part["sigma"] = None
            if patterns:
                part.components.update(
                    sigma=[None] * len(patterns), covariance=[[None] * len(patterns)] * len(patterns)
                )
        findings = Findings({"pair_covariant": part})
        if analysed.common_is_left_over and analysed.form.expected_snr < 1 and not analysed.lacks_signal_power:
            text = (
                "the pair-covariant error holds only if the pulsars' red noise has absorbed no background, and it "
                "leaves next to no common process; `draws` samples the two together"
            )
            findings.notes.append(Note("warning", "", text, "noise"))
        if draws := analysed.draws:
            rows = draws.over_filtered(partial(_of_draw, analysed.pattern), request["costly_draws"], "Pair covariances")
            amplitudes, sigma = np.transpose(rows)
            if analysed.draws_lack_signal_power:
                sigma = np.full(len(sigma), np.nan)
            findings.draws["pair_covariant"] = {"amplitude_squared": amplitudes, "sigma": sigma}
        return findings

    def summary(self, result: Any) -> Rows:
        def line(amplitude_squared: Any, sigma: Any) -> str:
            if not np.isfinite(floats(sigma)).all():
                return "no error bar, as the model lacks the power that the correlations show"
            return f"A^2 = {np.median(amplitude_squared):.3g} +/- {np.median(sigma):.3g}"

        fit: PairCovariantPart = result.pair_covariant
        rows = [Row("with pair covariance", line(fit.amplitude_squared, fit.sigma), has_amplitude=True)]
        if "draws" in result and "pair_covariant" in result.draws:
            medians = f"{line(**result.draws.pair_covariant)} (pairs weighted as under a background)"
            rows.insert(0, Row("with pair covariance, median", medians, OVER_DRAWS, has_amplitude=True))
        return rows
