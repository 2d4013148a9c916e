"""The posterior of the common process's spectrum, with and without correlations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...data.patterns import pattern_name
from ...support.errors import Note
from ...support.lazy import np
from ...support.phrases import interval_text, pattern_title, some_of
from ...support.records import ABSENT, HOW_TO_ASK, Record
from ...support.types import Array
from ..part import OVER_DRAWS, Figure, Findings, Request, Row, Rows, Statistic, Table, register
from . import posterior_figures as figures

if TYPE_CHECKING:
    from ...inference.chain import Chain
    from ...noise.process import Process
    from ..inputs.analysed_array import AnalysedArray

_NEAR_THE_END = 0.1  # of the prior's range; a bin with 2% of its draws that low is an upper limit


class ModelPosterior(Record):
    """Draws of the common process in one model."""

    _columns = {"log10_A": "", "gamma": "", "log10_rho": ""}

    pattern: str
    """The model's correlations, or "uncorrelated"."""
    spectrum: str
    """The name of its spectrum."""
    log10_A: list[float] = ABSENT
    """Of the strain at one cycle a year, in each draw."""
    gamma: list[float] = ABSENT
    """The spectral index in each."""
    parameters: dict[str, list[float]] = ABSENT
    """Any other parameters of the spectrum."""
    frequency: list[float] = ABSENT
    """A free spectrum's frequencies, in Hz."""
    log10_rho: list[list[float]] = ABSENT
    """Its rms of each sine and cosine, in seconds: (draws, frequencies)."""
    upper_limits: list[int] = ABSENT
    """The bins, from 1, whose posterior reaches the prior's lower end."""
    effective_draws: float | None
    """The least of `effective_sample_size`."""
    effective_sample_size: dict[str, float | None]
    """Of each parameter that varies."""
    r_hat: dict[str, float | None]
    """Its split R-hat, which should be below 1.05."""


class PosteriorPart(ModelPosterior):
    """The common process in the correlated model with `correlated=True`, and otherwise in the uncorrelated one."""

    uncorrelated: ModelPosterior = ABSENT
    """The uncorrelated model's, beside a correlated one."""


def _described(process: Process, values: Array, chain: Chain, pattern: str) -> dict[str, Any]:
    from ...inference.sampling.diagnostics import convergence

    draws = {each.name: own for each, own in zip(process.parameters, values.T, strict=True)}
    sizes, r_hats, record = {}, {}, chain.sampler
    for name in (name for name, own in draws.items() if np.ptp(own)):
        size, r_hats[name] = convergence(chain.by_chain(draws[name]))
        sizes[name] = np.fmin(
            np.fmin(size, len(chain)), record.effective_sample_size.get(f"{process.name}_{name}") or np.nan
        )
    entries: dict[str, Any] = {
        "pattern": pattern,
        "spectrum": process.spectrum.name,
        "effective_sample_size": sizes,
        "r_hat": r_hats,
    }
    entries["effective_draws"] = min(sizes.values(), default=None)
    if process.spectrum.is_free:
        low, high = np.transpose([each.prior for each in process.parameters])
        limits = 1 + np.flatnonzero(np.quantile(values, 0.02, axis=0) < low + _NEAR_THE_END * (high - low))
        return entries | {"frequency": process.fourier.frequencies, "log10_rho": values, "upper_limits": limits}
    usual = {name: draws.pop(name) for name in ("log10_A", "gamma") if name in draws}
    return entries | usual | ({"parameters": draws} if draws else {})


def models_of(result: Any) -> list[ModelPosterior]:
    """The uncorrelated one first."""
    return [*filter(None, [result.posterior.get("uncorrelated")]), result.posterior]


def _named_draws(model: ModelPosterior) -> Mapping[str, Any]:
    every = {name: model[name] for name in ("log10_A", "gamma") if name in model} | model.get("parameters", {})
    return {name: own for name, own in every.items() if name in model.r_hat}


@register
class CommonPosterior(Statistic):
    title = "Posterior of the common process"
    section = "result"
    over_draws = True
    results = {"posterior": PosteriorPart}
    figures = (
        Figure(
            "contours",
            "posterior.log10_A",
            "Amplitude and spectral index",
            lambda figure, result: figures.contours(figure, models_of(result), result),
            figures.contours_caption,
            noise=OVER_DRAWS,
        ),
        Figure(
            "violins",
            "posterior.log10_rho",
            "Free spectrum",
            lambda figure, result: figures.violins(figure, models_of(result), result),
            figures.violins_caption,
            noise=OVER_DRAWS,
        ),
    )
    definition = (
        "The spectrum that all pulsars share, with their own noise integrated out. The uncorrelated model uses each "
        "pulsar's power alone, and a correlated one their cross-correlations too."
    )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        if analysed.draws is None:
            return Findings()
        common, chain = analysed.draws.engine.draws.common, analysed.draws.chain
        if not (np.isfinite(common.values).all() and np.ptp(common.values, axis=0).any()):
            return Findings()
        pattern = chain.sampler.pattern if chain.is_ours or not analysed.draws.correlated else "correlated"
        found = _described(common.process, common.values, chain, pattern)
        if analysed.correlated and analysed.models:
            values = analysed.models.states(analysed.correlated)[:, : common.values.shape[1]]
            ours = _described(common.process, values, analysed.correlated, pattern_name(analysed.pattern))
            found = ours | {"uncorrelated": ModelPosterior(**found)}
        notes = []
        if len(limits := found.get("upper_limits", ())):
            text = (
                f"the free spectrum's bins {some_of(list(map(str, limits)), len(limits))} reach the prior's lower "
                "end, so they are upper limits; a refit, as by ceffyl, is biased by many such bins"
            )
            notes.append(Note("info", "", text))
        return Findings({"posterior": PosteriorPart(**found)}, notes=notes)

    def summary(self, result: Any) -> Rows:
        rows = []
        for model in models_of(result):
            title = pattern_title(model.pattern)
            for name, draws in _named_draws(model).items():
                text = interval_text(draws, model.effective_sample_size[name] or 1)
                if name == "log10_A":
                    text += ", with gamma free" if "gamma" in model.r_hat else f", at gamma = {model.gamma[0]:.4g}"
                rows.append((f"{name.replace('_', ' ')}, {title}", text))
            if "log10_rho" in model:
                measured = [str(each) for each in range(1, 1 + len(model.frequency)) if each not in model.upper_limits]
                text = (
                    f"bins with measured power: {', '.join(measured) or 'none'}; the others of {len(model.frequency)}"
                )
                rows.append((f"free spectrum, {title}", f"{text} are upper limits"))
            if model.pattern != "uncorrelated" and None not in (model.effective_draws, *model.r_hat.values()):
                worst = max(each or 0 for each in model.r_hat.values())
                rows.append(
                    (
                        f"sampler, {title}",
                        f"at least {model.effective_draws:.0f} effective draws; R-hat at most {worst:.3f}",
                    )
                )
        return [Row(*row, OVER_DRAWS) for row in rows]

    def tables(self, result: Any) -> list[Table]:
        if "log10_rho" not in result.posterior:
            return []

        def cell(model: ModelPosterior, index: int) -> str:
            draws = np.array(model.log10_rho)[:, index]
            if index + 1 in model.upper_limits:
                return f"95% below {np.quantile(draws, 0.95):.1f}"
            return interval_text(draws, model.effective_sample_size.get(f"log10_rho_{index}") or 1)

        rows = [
            [index + 1, f"{1e9 * frequency:.2f}", *(cell(model, index) for model in models_of(result))]
            for index, frequency in enumerate(result.posterior.frequency)
        ]
        return [Table(["bin", "nHz", *(f"log10 ρ, {pattern_title(each.pattern)}" for each in models_of(result))], rows)]


HOW_TO_ASK.update(posterior="`draws=1000` or `chain`", log10_rho="`common_spectrum='free'`")
