"""The full likelihood, and the Bayes factor for correlations by reweighting the noise draws, or by a bridge."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any

from ...data.patterns import cross_pattern
from ...data.units import YEAR
from ...support.errors import Note, require
from ...support.lazy import np
from ...support.parallel import parallel_map
from ...support.phrases import borne_layout, number
from ...support.records import ABSENT, HOW_TO_ASK, Record
from ...support.types import Array
from ..drawing import BLUE, GREY, floats
from ..part import OVER_DRAWS, Figure, Findings, Option, Request, Row, Rows, Statistic, register

if TYPE_CHECKING:
    from ...engine.batched.draws import DrawEngine
    from ...inference.chain import Chain
    from ...inference.evidence.models import CommonModels
    from ..inputs.analysed_array import AnalysedArray
    from ..inputs.draw_set import DrawSet


_FEWEST_EFFECTIVE = 50
_FEWEST_TO_BRIDGE = 100  # draws
_SOUND_SCATTER, _SOUND_ERROR = 1.5, 0.1  # of ln Λ, beyond which rare draws carry the mean; and of ln B
_QUOTABLE_ERROR = 0.3
_LEVELS = (0.05, 0.5, 0.95)


class BayesFactorPart(Record):
    """The evidence for a correlated common process over an uncorrelated one."""

    value: float | None
    """The Bayes factor."""
    error: float | None
    """Its Monte Carlo error, with the draws' autocorrelation allowed for."""
    log10_value: float
    """Its logarithm, which holds where the value overflows."""
    effective_draws: float
    """How many draws carry the weight."""
    autocorrelation_time: float
    """Of the weights, in rows."""
    quotable: bool
    """Whether it rests on 50 independent effective draws of a suitable chain, or on a bridge that holds."""
    posterior: dict[str, list[float]]
    """The correlated model's 5%, 50% and 95% points of `log10_A` and `gamma`."""
    method: str = ABSENT
    """Either reweighting or bridge."""
    log_error: float | None = ABSENT
    """The error of its natural logarithm."""
    strengths: list[float] = ABSENT
    """The λ of each chain on the bridge, from no correlations to the whole pattern."""
    correlated_draws: dict[str, list[float]] = ABSENT
    """`log10_A` and `gamma` at the bridge's far end."""


def fixed_ratio(analysed: AnalysedArray) -> float:
    from ...inference.posterior import correlations as ratio

    filtered, root = analysed.filtered, np.sqrt(analysed.filtered.signal_power)
    tolerance = ratio.FOURIER_TOLERANCE if analysed.model.fourier_modes else ratio.KERNEL_TOLERANCE
    correlations = cross_pattern(analysed.pattern, filtered.positions)
    return ratio.log_likelihood_ratio(filtered.X * root, filtered.Z * np.outer(root, root), correlations, tolerance)


def _of_draws(engine: DrawEngine, correlations: Array, rows: Array) -> Array:
    """Rows of ln Λ and the uncorrelated ln L."""
    from ...inference.posterior import correlations as ratio

    X, packed, log_likelihoods = engine.filters(rows)
    ratios = ratio.ratios_of_draws(X, map(engine.packing.unpack, packed), correlations, fourier=engine.fourier)
    return np.column_stack([ratios, log_likelihoods.sum(axis=1)])


def _on_the_chains_basis(draws: DrawSet, notes: list[Note]) -> tuple[DrawEngine, bool]:
    """The weights hold only on the basis that the common process was sampled on. Also whether this is surely it."""
    model, sampled, source = draws.engine.model, draws.chain.sampler, draws.chain.source
    evidence = "it records" if sampled.pattern != "uncorrelated" else "its column names say"
    require(
        not draws.correlated,
        f"{source} was sampled with correlations, as {evidence}, so it cannot be reweighted to them; give a "
        "chain of the uncorrelated model",
    )
    if draws.as_sampled and not model.fourier_modes:
        notes.append(Note("info", "", f"the Bayes factor is on the sampler's {sampled.common_modes} Fourier modes"))
        return draws.as_sampled(), True
    if sampled.common_modes and sampled.span:
        require(
            model.fourier_modes == sampled.common_modes and abs(model.span / sampled.span - 1) < 1e-3,
            f"{source} was sampled on another basis, {sampled.common_modes} modes of "
            f"{sampled.span / YEAR:.3f} yr, "
            f"and a Bayes factor holds only on that; give `modes={sampled.common_modes}` and that span",
        )
    elif not model.fourier_modes:
        text = (
            "the Bayes factor is on the exact kernel, where no other sampler puts the common process; give "
            "the chain's `modes`"
        )
        notes.append(Note("warning", "", text, "chain"))
    return draws.engine, bool(model.fourier_modes)


def _check_stored(draws: DrawSet, ratios: Array, uncorrelated: Array, notes: list[Note]) -> None:
    """A chain that stores its own ln L shows which model it was sampled under."""
    stored = draws.chain.log_likelihoods
    if stored is None or len(stored) < 10 or not np.isfinite(stored).all() or not np.ptp(stored):
        return
    without, with_them = np.std(stored - uncorrelated), np.std(stored - uncorrelated - ratios)
    require(
        not with_them < without / 3 or ratios.std() < 1e-3,
        f"{draws.chain.source} was sampled with correlations, as its stored likelihoods show, so it cannot be "
        "reweighted to them; give a chain of the uncorrelated model",
    )
    if without > 1:
        text = (
            f"the chain's own ln L differs from ours by {without:.2g} rms, so it may be of another model or basis; the "
            "Bayes factor assumes not"
        )
        notes.append(Note("warning", "", text, "chain"))


def _weights(ratios: Any) -> Array:
    return np.exp(np.subtract(ratios, np.max(ratios)))


def reweighted(ratios: Array, parameters: dict[str, Array], *, valid: bool = True) -> BayesFactorPart:
    """The Bayes factor from each draw's ln Λ, and the correlated model's posterior of these parameters."""
    from ...inference.sampling.diagnostics import autocorrelation_time

    weights = _weights(ratios)
    effective, time = float(weights.sum() ** 2 / (weights @ weights)), autocorrelation_time(weights)
    distinct = len(np.unique(ratios))
    effective = min(effective, distinct)  # a row that is repeated counts once
    logarithm = float(ratios.max() + np.log(weights.mean()))
    value = math.exp(logarithm) if logarithm < 700 else math.inf
    relative_error = float(weights.std() / weights.mean()) * math.sqrt(time / max(len(weights) - 1, 1))
    return BayesFactorPart(
        value=value,
        error=value * relative_error if distinct > 1 else None,
        log10_value=logarithm / math.log(10),
        method="reweighting",
        log_error=relative_error if distinct > 1 else None,
        effective_draws=effective,
        autocorrelation_time=time,
        quotable=valid and effective / time >= _FEWEST_EFFECTIVE,
        posterior={
            name: np.quantile(values, _LEVELS, weights=weights, method="inverted_cdf").tolist()
            for name, values in parameters.items()
            if np.isfinite(values).all()
        },
    )


def bridged(
    models: CommonModels, correlated: Chain | None, ratios: Array, notes: list[Note], *, valid: bool
) -> BayesFactorPart:
    """`correlated` is that model's chain, if it has been sampled. `ratios` are ln Λ at the uncorrelated draws."""
    from ...inference.evidence.bridge import bridge, far_end

    chain = far_end(models) if correlated is None else correlated
    found = bridge(models, chain, ratios if len(ratios) == len(models.uncorrelated) else None)
    value = math.exp(found.log_factor) if found.log_factor < 700 else math.inf
    draws = {name: chain[f"gw_{name}"] for name in ("log10_A", "gamma") if f"gw_{name}" in chain.columns}
    effective = min(list(chain.sampler.effective_sample_size.values())[: max(len(models.posterior.common.free), 1)])
    notes += found.notes
    if not (holds := found.overlapping and found.error < _QUOTABLE_ERROR):
        text = f"the bridge leaves ln of the Bayes factor uncertain by {found.error:.2g} or more; give more `draws`"
        notes.append(Note("warning", "", text, "result"))
    return BayesFactorPart(
        value=value,
        error=value * found.error,
        log10_value=found.log_factor / math.log(10),
        method="bridge",
        log_error=found.error,
        strengths=found.strengths,
        effective_draws=effective,
        autocorrelation_time=len(chain) / effective,
        quotable=valid and holds,
        posterior={name: np.quantile(own, _LEVELS).tolist() for name, own in draws.items()},
        correlated_draws={name: own.tolist() for name, own in draws.items()},
    )


def _draw(figure: Any, result: Any) -> None:
    draws, weights = result.draws, _weights(result.draws.log_likelihood_ratio)
    with np.errstate(divide="ignore"):
        series = {r"$\log_{10} A$": np.log10(floats(draws.common_amplitude)), r"$\gamma$": floats(draws.gamma)}
    keys = dict(zip(series, ("log10_A", "gamma"), strict=True))
    series = {label: values for label, values in series.items() if np.ptp(values) > 0}
    series[r"$\ln \Lambda$"] = floats(draws.log_likelihood_ratio)
    figure.set_figheight(3.4)
    for axes, (label, values) in zip(figure.subplots(1, len(series), squeeze=False)[0], series.items(), strict=True):
        edges = np.histogram_bin_edges(values, int(np.clip(len(values) ** 0.5 * 0.7, 5, 30))).tolist()
        axes.hist(values, edges, density=True, color=GREY, alpha=0.5, label="uncorrelated")
        style = {"density": True, "histtype": "step", "color": BLUE, "linewidth": 2, "label": "correlated"}
        if (sampled := result.bayes_factor.get("correlated_draws")) is None:
            axes.hist(values, edges, weights=weights, **style)
        elif keys.get(label) in sampled:
            axes.hist(sampled[keys[label]], len(edges), **style)
        axes.set(xlabel=label, yticks=[])
    figure.axes[0].set_ylabel("Posterior density")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)


def _caption(result: Any) -> str:
    factor: BayesFactorPart = result.bayes_factor
    if "strengths" in factor:
        return (
            "The two ends of the bridge, each sampled by itself, and the likelihood ratio Λ at the uncorrelated "
            f"model's draws. The bridge has {len(factor.strengths)} chains."
        )
    return (
        "The draws as they are, and weighted by the likelihood ratio Λ, which makes them the correlated model's "
        f"posterior. The weights leave {factor.effective_draws:.0f} effective draws of {len(result.draws.snr):,}."
    ) + ("" if factor.quotable else " Do not quote this.")


@register
class BayesFactor(Statistic):
    title = "Bayes factor"
    seconds_a_pulsar = 0.1
    section = "result"
    over_draws = True
    results = {"log_likelihood_ratio": float, "bayes_factor": BayesFactorPart}
    options = (Option("bayes_factor", "switch", "the full likelihood ratio and, with draws, the Bayes factor", False),)
    figures = (Figure("bayes_factor", "bayes_factor", title, _draw, _caption, single=False, noise=OVER_DRAWS),)
    definition = (
        "Λ is the likelihood with correlations over that without, of which the S/N is the first-order term. Its mean "
        "over draws of the uncorrelated model is the Bayes factor. Where a few draws would carry that mean, chains are "
        "sampled with correlations too, and bridged."
    )
    papers = ("Hourihane et al., arXiv:2212.06276",)

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        findings = Findings({"log_likelihood_ratio": fixed_ratio(analysed)})
        if (draws := analysed.draws) is None:
            return findings
        engine, valid = _on_the_chains_basis(draws, findings.notes)
        valid = valid and draws.mixed
        job = partial(
            _of_draws, engine.looking_for(engine.draws.common), cross_pattern(analysed.pattern, engine.model.positions)
        )
        ratios, uncorrelated = np.vstack(parallel_map(job, engine.batches(), engine.model.jobs, "Likelihood ratios")).T
        _check_stored(draws, ratios, uncorrelated, findings.notes)
        with np.errstate(divide="ignore"):
            factor = reweighted(ratios, {"log10_A": np.log10(engine.amplitudes), "gamma": engine.gammas}, valid=valid)
        sound = factor.quotable and ratios.std() < _SOUND_SCATTER and (factor.log_error or 0) < _SOUND_ERROR
        if analysed.models and len(ratios) >= _FEWEST_TO_BRIDGE and (analysed.correlated or not sound):
            factor = bridged(analysed.models, analysed.correlated, ratios, findings.notes, valid=valid)
        elif valid and not factor.quotable:
            independent = factor.effective_draws / factor.autocorrelation_time
            text = (
                f"the Bayes factor rests on only {independent:.0f} independent effective draws and is not to be "
                "quoted; give more `draws`"
            )
            findings.notes.append(Note("warning", "", text, "result"))
        findings.entries["bayes_factor"], findings.draws["log_likelihood_ratio"] = factor, ratios
        return findings

    def summary(self, result: Any) -> Rows:
        fixed = Row(
            "ln likelihood ratio",
            f"{result.log_likelihood_ratio:.3f}, at A = {result.common_amplitude:.3g}",
            has_amplitude=True,
        )
        if "bayes_factor" not in result:
            return [fixed]
        factor: BayesFactorPart = result.bayes_factor
        value = (
            f"{factor.value:.3g} +/- {number(factor.error, '.2g')}" if factor.value else f"10^{factor.log10_value:.1f}"
        )
        if "strengths" in factor:
            value += f", by a bridge of {len(factor.strengths)} chains"
        else:
            value += f", from {factor.effective_draws:.0f} effective draws"
        rows = [Row("Bayes factor", value if factor.quotable else f"not to be quoted: {value}", OVER_DRAWS)]
        for name, (low, middle, high) in factor.posterior.items():
            if low < high and not ("posterior" in result and "uncorrelated" in result.posterior):
                layout = borne_layout([low / 1.645, high / 1.645], factor.effective_draws)
                posterior = f"median {middle:{layout}}, 90% in {low:{layout}} to {high:{layout}}"
                if name == "log10_A" and (gamma := factor.posterior.get("gamma")):
                    posterior += ", with gamma free" if gamma[0] < gamma[2] else f", at gamma = {gamma[0]:.4g}"
                rows.append(Row(f"{name.replace('_', ' ')}, correlated", posterior, OVER_DRAWS))
        return [*rows, fixed]


HOW_TO_ASK["bayes_factor"] = "`bayes_factor=True`, and `draws` or `chain`"
