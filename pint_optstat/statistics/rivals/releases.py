"""The cross-check of several releases: the statistic with and without each, and whether they agree."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

from ...support.errors import Note
from ...support.lazy import np
from ...support.parallel import threaded_map
from ...support.phrases import number
from ...support.records import ABSENT, Record
from ...support.storage import plain
from ..drawing import BLUE, GREEN, GREY, INK, ORANGE, as_text, floats, small_panels
from ..part import Figure, Findings, Request, Rows, Statistic, Table, register

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from ...data.pulsar import Pulsar
    from ...engine.reduction import ReducedPulsar
    from ...noise.bases import KernelBasis
    from ...noise.model import NoiseModel
    from ...noise.process import Process
    from ..inputs.analysed_array import AnalysedArray


DISAGREEMENT = 0.01  # the chance, over all shared pulsars, below which one is named
_COLOURS = (BLUE, ORANGE, GREEN, INK, GREY)


class Subset(Record):
    """The statistic of some of the data, under the noise model and common process of the whole."""

    name: str
    """The release's."""
    pulsars: int
    """How many it has."""
    toas: int
    """How many TOAs."""
    amplitude_squared: float | None = ABSENT
    """Â², the estimate of the squared strain amplitude."""
    sigma: float | None = ABSENT
    """σ₀, the scatter of Â² if the pulsars were uncorrelated."""
    snr: float | None = ABSENT
    """The S/N, Â² / σ₀."""
    expected_snr: float | None = ABSENT
    """The mean S/N under a background of the common amplitude."""
    p_value: float | None = ABSENT
    """The chance of a higher S/N from uncorrelated noise, from the exact null distribution."""
    gaussian_sigma: float | None = ABSENT
    """The one-sided Gaussian deviation that has this p-value."""


class Signal(Record):
    """A pulsar's achromatic signal as one release sees it, in seconds."""

    _columns = {"mjd": "d", "value": "s", "sigma": "s"}

    mjd: list[float]
    """The dates."""
    value: list[float]
    """In seconds."""
    sigma: list[float]
    """Its error, in seconds."""


class SharedPulsar(Record):
    """Whether two releases see the same signal in one pulsar."""

    _columns = {"step_size": "s"}

    pulsar: str
    """Its name."""
    p_value: float | None
    """The chance of so large a difference, or None if the releases do not overlap in time."""
    agree: bool
    """Whether that is no surprise among so many shared pulsars."""
    release: str | None
    """The one that holds the likeliest single step."""
    step_mjd: float | None
    """The date of that step."""
    step_size: float | None
    """Its size, in seconds."""
    step_sigma: float | None
    """Its error, in seconds."""
    signals: dict[str, Signal]
    """Its achromatic signal, by release."""


class ReleasesPart(Record):
    """The statistic of a combined array, release by release."""

    together: Subset
    """All releases."""
    alone: list[Subset]
    """Each by itself."""
    without: list[Subset]
    """All but each."""
    shared: list[SharedPulsar]
    """A test of agreement for each pulsar that several hold."""


def shared_pulsars(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    kernel: KernelBasis,
    common: Process,
    jobs: int | None,
    use_part: Callable[[Pulsar, str], None] = lambda part, release: None,
) -> tuple[list[SharedPulsar], list[Note]]:
    """`use_part` is handed each release's TOAs of a shared pulsar, while their whitening is still at hand."""
    from ...engine.plan import with_kernel_bases
    from ..noise_checks.agreement import achromatic_signals, agreement

    shared = [pulsar for pulsar in pulsars if len(pulsar.release_rows()) > 1]

    def one(pulsar: Pulsar) -> SharedPulsar:
        model = noise[pulsar.name], [*with_kernel_bases(noise[pulsar.name], kernel), common]
        found = agreement(pulsar, *model)
        parts = {release: pulsar.take(np.flatnonzero(rows)) for release, rows in pulsar.release_rows().items()}
        curves = achromatic_signals(pulsar, parts, *model)
        for release, part in parts.items():
            use_part(part, release)
        signals = {
            name: Signal(mjd=mjd.tolist(), value=value.tolist(), sigma=sigma.tolist())
            for name, (mjd, value, sigma) in curves.items()
        }
        return SharedPulsar(
            pulsar=pulsar.name, agree=not found.p_value < DISAGREEMENT / len(shared), signals=signals, **found._asdict()
        )

    rows = threaded_map(one, shared, jobs, "Comparing releases")
    return rows, [
        Note(
            "warning",
            row.pulsar,
            f"the releases disagree (p = {row.p_value:.2g}); the likeliest single cause is a step of "
            f"{number(row.step_size, '.2g', 1e6)} us in {row.release} near MJD {row.step_mjd:.0f}",
            "clock",
        )
        for row in rows
        if not row.agree
    ]


class _Subsets:
    """The statistic of any choice of releases. Each pulsar is reduced once for each choice of its own."""

    def __init__(self, analysed: AnalysedArray) -> None:
        self.model, self.pattern = analysed.model, analysed.pattern
        self.rows = [pulsar.release_rows() for pulsar in self.model.pulsars]
        self.kept: dict[tuple[str, tuple[str, ...]], ReducedPulsar] = {}

    def keep(self, part: Pulsar, *releases: str) -> None:
        from ...engine.array import Reducer

        model = self.model
        reduced = Reducer()(part, model.noise[part.name], model.processes(part), [model.basis])
        self.kept[part.name, releases] = reduced.narrowed(model.basis).absorb([model.common])

    def _reduced(self, index: int, releases: tuple[str, ...]) -> ReducedPulsar:
        pulsar, rows = self.model.pulsars[index], self.rows[index]
        key = pulsar.name, releases
        if key not in self.kept and len(releases) == len(rows):
            self.kept[key] = self.model.reduced[index].narrowed(self.model.basis).absorb([self.model.common])
        elif key not in self.kept:
            self.keep(pulsar.take(np.flatnonzero(np.any([rows[each] for each in releases], axis=0))), *releases)
        return self.kept[key]

    def __call__(self, name: str, releases: Sequence[str]) -> Subset:
        from ...engine.array import filter_template
        from ..distributions.cross_form import significance
        from ..pairs.correlations import Pairs

        held = [tuple(each for each in rows if each in releases) for rows in self.rows]
        chosen = {index: own for index, own in enumerate(held) if own}
        toas = sum(int(self.rows[index][each].sum()) for index, own in chosen.items() for each in own)
        subset = Subset(name=name, pulsars=len(chosen), toas=toas)
        values: list[float | None] = [None] * 6
        if len(chosen) > 1:
            reduced = threaded_map(
                lambda item: self._reduced(*item), list(chosen.items()), self.model.jobs, "Each release"
            )
            filtered = filter_template(self.model.positions[list(chosen)], reduced, self.model.template)
            found = Pairs.of(filtered).estimate(self.pattern)
            values = [*found, found.snr, self.model.amplitude**2 / found.sigma, *significance(filtered, self.pattern)]
        names = "amplitude_squared", "sigma", "snr", "expected_snr", "p_value", "gaussian_sigma"
        subset.update(zip(names, plain(values), strict=True))
        return subset


def _dates_to_show(row: SharedPulsar) -> tuple[float, float]:
    """The span that two releases share, or else all. Beyond it the quadratic that was taken off grows without bound."""
    starts, ends = (sorted(signal.mjd[end] for signal in row.signals.values()) for end in (0, -1))
    return (starts[1], ends[-2]) if starts[1] < ends[-2] else (starts[0], ends[-1])


def draw_signals(figure: Any, shared: Sequence[SharedPulsar]) -> None:
    panels = small_panels(figure, len(shared), 1.6, "MJD", "Achromatic signal (µs)", top=0.55, shared_x=False)
    colours = dict(zip(sorted({name for row in shared for name in row.signals}), itertools.cycle(_COLOURS)))
    lines = {}
    for axes, row in zip(panels, shared, strict=True):
        first, last = _dates_to_show(row)
        for name, signal in row.signals.items():
            mjd = np.unique(np.clip(signal.mjd, first, last))
            if len(mjd) > 1:
                value, sigma = (1e6 * np.interp(mjd, signal.mjd, floats(signal[key])) for key in ("value", "sigma"))
                axes.fill_between(mjd, value - sigma, value + sigma, color=colours[name], alpha=0.25, linewidth=0)
                lines[as_text(name)] = axes.plot(mjd, value, color=colours[name], linewidth=1.2)[0]
        chance = "no overlap" if row.p_value is None else f"p = {row.p_value:.2g}"
        axes.set_title(
            f"{as_text(row.pulsar)}   {chance}", fontsize=9, pad=2, y=1, fontweight="normal" if row.agree else "bold"
        )
        axes.set_xlim(first, last)
        axes.locator_params(nbins=3)
    figure.legend(lines.values(), lines, loc="upper center", ncols=len(lines), fontsize=9, borderaxespad=0.1)


def agreement_line(shared: Sequence[SharedPulsar]) -> str:
    tested = [row for row in shared if row.p_value is not None]
    named = ", ".join(f"{row.pulsar} (a step in {row.release}?)" for row in shared if not row.agree)
    exceptions = f", but not {named}" if named else ""
    untested = f"; {len(shared) - len(tested)} do not overlap in time" if len(tested) < len(shared) else ""
    return f"{sum(row.agree for row in tested)} of {len(tested)} agree{exceptions}{untested}"


@register
class Releases(Statistic):
    title = "Releases"
    is_settled = True
    section = "rivals"
    results = {"releases": ReleasesPart}
    figures = (
        Figure(
            "releases",
            "releases.shared",
            title,
            lambda figure, result: draw_signals(figure, result.releases.shared),
            "Each shared pulsar's spin noise and common process, with 1σ errors, as each release alone sees them over "
            "the span that they share, less a quadratic. The p-value tests whether the releases differ.",
            single=False,
        ),
    )
    definition = (
        "Each release alone, and all but each, under the fixed noise model of the whole. Agreement is a score test for "
        "a random walk in one release's TOAs alone."
    )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        model = analysed.model
        names = sorted({name for pulsar in model.pulsars for name in pulsar.release_rows()})
        if len(names) < 2:
            return Findings()
        subsets = _Subsets(analysed)
        shared, notes = shared_pulsars(model.pulsars, model.noise, model.kernel, model.common, model.jobs, subsets.keep)
        part = ReleasesPart(
            together=subsets("all", names),
            alone=[subsets(name, [name]) for name in names],
            without=[subsets(name, [other for other in names if other != name]) for name in names],
            shared=shared,
        )
        return Findings({"releases": part}, notes=notes)

    def summary(self, result: Any) -> Rows:
        part: ReleasesPart = result.releases
        rows = [
            (
                f"release {own.name}",
                f"S/N {number(own.snr, '.2f')} alone (expected {number(own.expected_snr, '.2f')}, "
                f"p = {number(own.get('p_value'), '.2g')}), {number(rest.snr, '.2f')} without it "
                f"(p = {number(rest.get('p_value'), '.2g')})",
            )
            for own, rest in zip(part.alone, part.without, strict=True)
        ]
        return rows + ([("shared pulsars", agreement_line(part.shared))] if part.shared else [])

    def tables(self, result: Any) -> list[Table]:
        part: ReleasesPart = result.releases
        labelled = [
            ("all", part.together),
            *((each.name, each) for each in part.alone),
            *((f"without {each.name}", each) for each in part.without),
        ]
        rows = [
            [
                label,
                each.pulsars,
                f"{each.toas:,}",
                number(each.amplitude_squared),
                number(each.sigma),
                number(each.snr, ".2f"),
                number(each.expected_snr, ".2f"),
                number(each.get("p_value"), ".2g"),
            ]
            for label, each in labelled
        ]
        return [Table(["Data", "Pulsars", "TOAs", "Â²", "σ", "S/N", "Expected", "p-value"], rows)]
