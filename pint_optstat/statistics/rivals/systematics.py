"""The statistic with errors of the clock and of the ephemeris integrated out."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from ...data.patterns import Pattern
from ...data.units import DAY, YEAR
from ...support.errors import Note
from ...support.lazy import np
from ...support.phrases import number
from ...support.records import Record
from ...support.types import Array
from ..drawing import BLUE, GREY, floats, legend_above
from ..part import OVER_DRAWS, Figure, Findings, Option, Request, Row, Rows, Statistic, register

if TYPE_CHECKING:
    from ...engine.array import ArrayModel, WhitenedArray
    from ...engine.batched.draws import DrawEngine
    from ..inputs.analysed_array import AnalysedArray
    from ..inputs.draw_set import DrawSet
    from ..shared_signals.shared_errors import SharedErrorFit

ERRORS = ("clock", "ephemeris", "both")
_LABELS = {"clock": "clock error allowed", "ephemeris": "ephemeris error allowed", "both": "both allowed"}
_CURVE_POINTS = 200


class SharedErrorPart(Record):
    """The statistic with a shared signal integrated out. All are None if that signal can mimic every correlation."""

    amplitude_squared: float | None
    """Â², which is unbiased under a background."""
    sigma: float | None
    """The scatter of Â² without a background."""
    snr: float | None
    """Â² over `sigma`."""
    p_value: float | None
    """The chance of a higher S/N from the noise and the shared signal."""
    expected_snr: float | None
    """The mean of this S/N under a background of the common amplitude. Compare with it, not with the headline."""

    @classmethod
    def of_fit(cls, fit: SharedErrorFit) -> SharedErrorPart:
        """The part that a fit gives."""
        return cls(**{key: getattr(fit, key) for key in cls.__annotations__})

    def line(self) -> str:
        """The result as a line of the summary."""
        return _line(self.snr, self.expected_snr, self.p_value)


class SharedErrorDraws(Record):
    """The same at evenly spaced noise draws."""

    _columns = {"amplitude_squared": "", "sigma": "", "snr": "", "expected_snr": ""}

    amplitude_squared: list[float | None]
    """Â², the estimate of the squared strain amplitude."""
    sigma: list[float | None]
    """σ₀, the scatter of Â² if the pulsars were uncorrelated."""
    snr: list[float | None]
    """The S/N, Â² / σ₀."""
    expected_snr: list[float | None]
    """The mean S/N under a background of the common amplitude."""
    p_value: float | None
    """That of the draw with the median S/N."""

    def line(self) -> str:
        """The result as a line of the summary."""
        if None in self.snr:
            return _line(None, None, None)
        return "median " + _line(np.median(floats(self.snr)), np.median(floats(self.expected_snr)), self.p_value)


def _line(snr: Any, expected_snr: Any, p_value: float | None) -> str:
    if snr is None:
        return "no information is left"
    return f"S/N {snr:.2f} (a background would give {expected_snr:.2f}), p = {number(p_value, '.2g')}"


class ClockError(Record):
    """The clock error that the data imply, less the quadratic and yearly terms that the timing models absorb."""

    _columns = {"mjd": "d", "value": "s", "sigma": "s"}

    mjd: list[float]
    """Evenly spaced dates."""
    value: list[float]
    """The most likely error, in seconds."""
    sigma: list[float]
    """Its standard deviation, in seconds."""


class SystematicsPart(Record):
    """The statistic with each kind of error integrated out, at fixed noise."""

    clock: SharedErrorPart
    """Any signal that is the same in every pulsar, on the background's own basis."""
    ephemeris: SharedErrorPart
    """Errors in the masses of the giant planets and in the orbits of Jupiter and Saturn."""
    both: SharedErrorPart
    """The two together."""
    clock_error: ClockError
    """The clock error that the data imply if there is no background."""


def fit_errors(array: WhitenedArray, pattern: Pattern) -> dict[str, SharedErrorFit]:
    """With the "clock" error integrated out, the "ephemeris" errors, and "both"."""
    from ...noise.solar_system import EphemerisErrors
    from ..shared_signals.shared_errors import SharedColumns, SharedErrorFit

    clock_size = array.templates[0].shape[1]
    columns = [
        np.hstack([clock, each.columns(EphemerisErrors())])
        for clock, each in zip(array.templates, array.pulsars, strict=True)
    ]
    both = SharedColumns.of(array, columns, np.append(np.full(clock_size, np.inf), np.ones(EphemerisErrors.size)))
    parts = {"clock": slice(clock_size), "ephemeris": slice(clock_size, None), "both": slice(None)}
    return {errors: SharedErrorFit(array, both.part(parts[errors]), pattern) for errors in ERRORS}


def _clock_error(model: ArrayModel, fit: SharedErrorFit) -> ClockError:
    from ...data.pulsar import Pulsar, time_range
    from ...engine.design import post_fit, quadratic

    start, span = time_range(model.pulsars)
    times = start + np.linspace(0, span, _CURVE_POINTS)
    absorbed = quadratic(times)
    if span > 3 * YEAR:  # the fits of position and proper motion leave a yearly term all but unconstrained
        yearly = np.column_stack([wave(2 * np.pi * times / YEAR) for wave in (np.sin, np.cos)])
        absorbed = np.hstack([absorbed, yearly, yearly * absorbed[:, 1:2]])
    grid = Pulsar(
        name="clock",
        position=model.positions[0],
        times=times,
        residuals=0 * times,
        errors=1 + 0 * times,
        design_matrix=absorbed,
    )
    columns = model.template.factor(model.basis.columns(grid))
    value, sigma = fit.waveform(post_fit(absorbed, columns, grid.errors))
    return ClockError(mjd=(times / DAY).tolist(), value=value.tolist(), sigma=sigma.tolist())


def _fit_at_draw(engine: DrawEngine, pattern: Pattern, row: int) -> list[list[float]]:
    return [fit.values for fit in fit_errors(engine.whitened(row), pattern).values()]


def summarised_over_draws(values: Array, fit_at: Callable[[int], SharedErrorFit]) -> SharedErrorDraws:
    """From a row of `SharedErrorFit.values` for each draw. `fit_at` makes the fit again for a row's index."""
    from ...inference.chain import median_index

    amplitude_squared, sigma, snr, expected_snr = values.T.tolist()
    p_value = None
    if np.isfinite(snr).all():
        p_value = fit_at(median_index(np.array(snr))).null.survival(float(np.median(snr)))
    return SharedErrorDraws(
        amplitude_squared=amplitude_squared, sigma=sigma, snr=snr, expected_snr=expected_snr, p_value=p_value
    )


def _over_draws(draws: DrawSet, most: int) -> dict[str, SharedErrorDraws]:
    from ...inference.chain import spread_rows
    from ...noise.solar_system import EphemerisErrors

    engine, rows = draws.precise.including(EphemerisErrors()), spread_rows(len(draws.chain), most)
    values = np.array(draws.over(partial(_fit_at_draw, engine, draws.pattern), most, "Systematics"))

    def fit_at(errors: str, place: int) -> SharedErrorFit:
        return fit_errors(engine.whitened(rows[place]), draws.pattern)[errors]

    return {
        errors: summarised_over_draws(values[:, index], partial(fit_at, errors)) for index, errors in enumerate(ERRORS)
    }


def _draw(figure: Any, result: Any) -> None:
    axes, curve = figure.subplots(), result.systematics.clock_error
    value, sigma = 1e9 * floats(curve.value), 1e9 * floats(curve.sigma)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot(curve.mjd, value, color=BLUE, label="most likely")
    for width, opacity in ((1, 0.3), (2, 0.12)):
        low, high = value - width * sigma, value + width * sigma
        axes.fill_between(curve.mjd, low, high, color=BLUE, alpha=opacity, linewidth=0, label=f"within {width}σ")
    axes.set(xlabel="MJD", ylabel="Clock error (ns)", xlim=(curve.mjd[0], curve.mjd[-1]))
    legend_above(axes, columns=3)


@register
class Systematics(Statistic):
    title = "Clock and ephemeris errors"
    seconds_a_pulsar = 0.08
    section = "rivals"
    results = {"systematics": SystematicsPart}
    options = (
        Option(
            "systematics", "switch", "the statistic with clock and ephemeris errors integrated out", False, full=True
        ),
    )
    figures = (
        Figure(
            "clock_error",
            "systematics",
            "The clock error that the data imply",
            _draw,
            "The signal that is the same in every pulsar, with no prior on its size, less the quadratic and yearly "
            "terms that the timing models absorb. The bands allow for each pulsar's noise and for the common process. "
            "A background also leaves a small signal here, as the pulsars do not cover the sky evenly.",
        ),
    )
    definition = (
        "The statistic with any clock error, or with errors in the giant planets' masses and orbits, integrated out. "
        "That costs sensitivity, so read each S/N against the value that a background would give."
    )
    papers = ("Vallisneri et al., arXiv:2001.00595",)

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        from ...noise.solar_system import EphemerisErrors

        array = analysed.model.including(EphemerisErrors()).whitened()
        fits = fit_errors(array, analysed.pattern)
        parts = {errors: SharedErrorPart.of_fit(fit) for errors, fit in fits.items()}
        clock_error = _clock_error(analysed.model, fits["clock"])
        findings = Findings({"systematics": SystematicsPart(**parts, clock_error=clock_error)})
        if parts["both"].snr is None:
            text = "a clock error can mimic every correlation of these data, so `systematics=True` has nothing to test"
            findings.notes.append(Note("warning", "", text, "result"))
        if analysed.draws:
            findings.draws["systematics"] = _over_draws(analysed.draws, request["costly_draws"])
        return findings

    def summary(self, result: Any) -> Rows:
        if "draws" in result:
            return [Row(_LABELS[errors], result.draws.systematics[errors].line(), OVER_DRAWS) for errors in ERRORS]
        return [Row(_LABELS[errors], result.systematics[errors].line()) for errors in ERRORS]
