"""The statistic marginalised over noise: its value at each posterior draw."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...support.lazy import np
from ...support.phrases import p_value_line, spread
from ...support.records import ABSENT, HOW_TO_ASK, Record
from ..drawing import BLUE, GREEN, ORANGE, floats, power_of_ten
from ..part import (
    OVER_DRAWS,
    Figure,
    Findings,
    Option,
    Request,
    Row,
    Rows,
    Statistic,
    draws_share_gamma,
    fixed_noise_name,
    register,
)
from ..rivals.single_source import SingleSourceDraws
from ..rivals.systematics import SharedErrorDraws
from ..shape.components import Amplitudes, patterns_to_fit

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray


class DrawsPart(Record):
    """The statistic at each noise draw (NMOS). What is costly is worked out on `costly_draws` evenly spaced draws."""

    _columns = {
        "rows": "",
        "amplitude_squared": "",
        "sigma": "",
        "snr": "",
        "common_amplitude": "",
        "gamma": "",
        "log_likelihood": "",
        "log_likelihood_ratio": "",
    }

    amplitude_squared: list[float]
    """Â², the estimate of the squared strain amplitude."""
    sigma: list[float]
    """σ₀, the scatter of Â² if the pulsars were uncorrelated."""
    snr: list[float]
    """The S/N, Â² / σ₀."""
    log_likelihood: list[float]
    """Of the uncorrelated model, up to a constant."""
    components: dict[str, Amplitudes]
    """The joint fit, by pattern."""
    rows: list[int]
    """Each draw's row in the chain."""
    source: str
    """Where the chain came from."""
    sampler: dict[str, Any]
    """Its priors and convergence, if our sampler made it."""
    common_amplitude: list[float]
    """The draw's A of the common process."""
    gamma: list[float]
    """Its spectral index."""
    template_gamma: list[float] = ABSENT
    """The γ at which its Â² is estimated."""
    pair_rho: list[list[float]] = ABSENT
    """ρ, with `draw_pairs=True`: (draws, pairs)."""
    pair_sigma: list[list[float]] = ABSENT
    """Its error, likewise."""
    p_values: list[float] = ABSENT
    """Each costly draw's own p-value, with `predictive=True`."""
    predictive_p_value: float = ABSENT
    """Their mean."""
    predictive_p_value_error: float = ABSENT
    """Its standard error."""
    pair_covariant: Amplitudes = ABSENT
    """The pair-covariant amplitude of each costly draw."""
    per_frequency: dict[str, list[list[float]]] = ABSENT
    """Their `power` and `sigma` in s²: (costly draws, frequencies)."""
    log_likelihood_ratio: list[float] = ABSENT
    """ln Λ, correlated over uncorrelated."""
    anisotropy: dict[str, Any] = ABSENT
    """The sky maps of the costly draws."""
    systematics: dict[str, SharedErrorDraws] = ABSENT
    """Their statistic with clock and ephemeris errors allowed for."""
    single_source: SingleSourceDraws = ABSENT
    """Their search for one binary."""


def _caption(result: Any) -> str:
    where = f"Â² is at γ = {result.gamma:.4g}." if draws_share_gamma(result) else "Each Â² is at its own draw's γ."
    line = f"The line is the result for one noise model, at γ = {result.gamma:.4g}, and need not lie among the draws."
    return f"The statistic at each posterior draw of the noise. {where} {line}"


def _draw(figure: Any, result: Any) -> None:
    unit, label = power_of_ten(result.draws["amplitude_squared"])
    bins = int(np.clip(len(result.draws["snr"]) ** 0.5, 5, 40))
    panels = figure.subplots(1, 2)
    for axes, key, scale, name in zip(
        panels, ("snr", "amplitude_squared"), (1, unit), ("S/N", rf"$\hat A^2$ / {label}"), strict=True
    ):
        axes.hist(floats(result.draws[key]) / scale, bins, color=BLUE, alpha=0.8, label="noise draws")
        if key == "snr" or draws_share_gamma(result):
            axes.axvline(result[key] / scale, color=ORANGE, label=fixed_noise_name(result))
        axes.set(xlabel=name, ylabel="Draws")
    handles = panels[0].get_legend_handles_labels()[0]
    if "truth" in result:
        injected = result.truth.injected_amplitude_squared / unit
        handles.append(panels[1].axvline(injected, color=GREEN, linestyle="--", label="injected"))
    figure.legend(handles=handles, loc="outside upper center", ncols=3)


@register
class Marginalised(Statistic):
    title = "Marginalised statistic"
    section = "result"
    over_draws = True
    results = {"draws": DrawsPart}
    options = (
        Option("draw_pairs", "switch", "keep each pair's values for every draw", False, needs=("draws",)),
        Option(
            "costly_draws",
            "count",
            "draws for p-values, spectra, maps and pair covariances",
            100,
            most=10**6,
            needs=("draws",),
        ),
    )
    figures = (
        Figure(
            "draws",
            "draws",
            "Marginalised over noise",
            _draw,
            _caption,
            single=False,
            noise=OVER_DRAWS,
        ),
    )
    definition = (
        "The statistic at each posterior draw of the model without correlations. It lacks the bias of a single "
        "noise fit, so quote it."
    )
    papers = ("Vigeland et al., arXiv:1805.12188",)

    def wanted(self, request: Request) -> bool:
        return True

    def check_size(self, request: Request, pulsars: int, draws: int) -> None:
        from ...support.memory import check_memory

        if request["draw_pairs"]:
            check_memory("`draw_pairs=True`", 150.0 * draws * pulsars * (pulsars - 1) / 2, "give fewer `draws`")

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        if (draws := analysed.draws) is None:
            return Findings()
        self.check_size(request, len(analysed.model.pulsars), len(draws.chain))
        patterns = patterns_to_fit(analysed, request)
        found = draws.draws(patterns, request["draw_pairs"])
        entries = {key: value for key, value in found._asdict().items() if value is not None}
        entries["components"] = found.components if patterns else {}
        sampler = {
            key: value
            for key, value in draws.chain.details.items()
            if key not in ("terms", "fixed_noise", "white", "column_priors")
        }
        entries |= {"rows": draws.rows, "source": draws.chain.source, "sampler": sampler}
        entries["template_gamma"] = draws.engine.draws.template.values[:, 1]
        return Findings(draws=entries | {"common_amplitude": draws.engine.amplitudes, "gamma": draws.engine.gammas})

    def summary(self, result: Any) -> Rows:
        draws: DrawsPart = result.draws
        rows = [Row(f"S/N, {len(draws.snr):,} draws", spread(draws.snr, ".2f"), is_estimate=True)]
        if "verdict" in result:
            rows.append(Row("p-value at that median", p_value_line(result.verdict)))
        power = spread(draws.amplitude_squared, ".3g")
        rows.append(Row(f"A^2, {len(draws.snr):,} draws", power, has_amplitude=True, is_estimate=True))
        if "posterior" not in result:  # as in a result of an earlier release
            if None not in draws.common_amplitude and len(set(draws.common_amplitude)) > 1:
                rows.append(Row("log10 A of the draws", spread(np.log10(draws.common_amplitude), ".3f")))
            if None not in draws.gamma and len(set(draws.gamma)) > 1:
                rows.append(Row("gamma of the draws", spread(draws.gamma, ".2f")))
        return [row._replace(noise=OVER_DRAWS) for row in rows]


HOW_TO_ASK.update(draws="`draws=1000` or `chain`", pair_rho="`draw_pairs=True`", pair_sigma="`draw_pairs=True`")
