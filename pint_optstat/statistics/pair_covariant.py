"""The amplitude with the covariance that a background gives the pairs."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from ..lazy import np
from ..patterns import Pattern
from ..records import ABSENT, Record
from .components import ComponentsPart, patterns_to_fit
from .part import Findings, Option, Request, Rows, Statistic, register

if TYPE_CHECKING:
    from ..engine.draws import DrawEngine
    from .shared.subject import Subject


class PairCovariantPart(Record):
    """Â² with an error that holds under a signal, and the joint fit weighted likewise."""

    amplitude_squared: float
    sigma: float
    chi2: float
    degrees_of_freedom: int
    components: ComponentsPart = ABSENT


def _of_draw(engine: DrawEngine, pattern: Pattern, row: int) -> tuple[float, float]:
    from .shared.pair_covariance import covariance_of
    from .shared.pairs import Pairs

    filtered = engine.filtered(row)
    fit = Pairs.of(filtered).components([pattern], covariance_of(filtered, pattern))
    return float(fit.amplitude_squared[0]), float(fit.sigma[0])


@register
class PairCovariant(Statistic):
    title = "With pair covariance"
    results = {"pair_covariant": PairCovariantPart}
    options = (Option("pair_covariance", "switch", "error bars that hold under a signal", False, full=True),)
    definition = (
        "Â² with the pairs weighted by their covariance under a background. Its error includes cosmic variance, so "
        "quote it for the amplitude, never for significance."
    )
    papers = ("Gersbach et al., arXiv:2406.11954",)

    def compute(self, subject: Subject, request: Request) -> Findings:
        patterns = patterns_to_fit(subject, request)
        joint = (
            ComponentsPart(**subject.pairs.components(patterns, subject.covariance)._asdict()) if patterns else ABSENT
        )
        fit = subject.pairs.components([subject.pattern], subject.covariance)
        part = PairCovariantPart(
            amplitude_squared=fit.amplitude_squared[0],
            sigma=fit.sigma[0],
            chi2=fit.chi2,
            degrees_of_freedom=fit.degrees_of_freedom,
            components=joint,
        )
        findings = Findings({"pair_covariant": part})
        if draws := subject.draws:
            rows = draws.over(
                partial(_of_draw, draws.engine, subject.pattern), request["costly_draws"], "Pair covariances"
            )
            findings.draws["pair_covariant"] = dict(
                zip(("amplitude_squared", "sigma"), np.transpose(rows), strict=True)
            )
        return findings

    def summary(self, result: Any) -> Rows:
        fit: PairCovariantPart = result.pair_covariant
        return [("with pair covariance", f"A^2 = {fit.amplitude_squared:.4g} +/- {fit.sigma:.3g}")]
