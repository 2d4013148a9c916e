"""What a result says in its first sentence, and whether it may say anything."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..conventions import Array
from ..engine.array import filter_under
from ..engine.reduction import Reduced
from ..errors import Note
from ..noise.process import Process
from ..report.parts import Verdict
from ..report.wording import finding_of
from ..statistics.shared.cross_form import CrossForm
from ..statistics.shared.misfit import Misfit, misfit
from ..statistics.shared.quadratic_form import QuadraticForm
from ..statistics.shared.subject import Subject


def reduced_chi2(reduced: Sequence[Reduced], common: Process) -> Array:
    return np.array([each.narrowed(common.placed).absorb([common]).chi2 / each.degrees_of_freedom for each in reduced])


def fixed_misfit(subject: Subject, chi2: Array) -> Misfit:
    model = subject.model
    freedom = np.array([each.degrees_of_freedom for each in model.reduced])
    return misfit(model.pulsars, subject.filtered, chi2, freedom, subject.pattern)


def _draws_misfit(subject: Subject, row: int) -> Misfit:
    assert subject.draws is not None
    engine = subject.draws.engine
    reduced, common = engine.reduced(row), engine.draws.common.at(row)
    filtered = filter_under(engine.model, reduced, common, engine.draws.template.at(row))
    freedom = np.array([each.degrees_of_freedom for each in reduced])
    return misfit(engine.model.pulsars, filtered, reduced_chi2(reduced, common), freedom, subject.pattern)


def _null_of_draw(subject: Subject, row: int) -> QuadraticForm:
    assert subject.draws is not None
    return CrossForm(subject.draws.engine.filtered(row), subject.pattern, negligible_share=1e-6).null()


def judge(subject: Subject, chi2: Array, draws: dict[str, Array], notes: Iterable[Note]) -> tuple[Verdict, list[Note]]:
    """With draws the verdict is theirs: the fit is judged at the likeliest, and the S/N is their median, against the
    null distribution of the draw that has it.
    """
    found, snr, null = fixed_misfit(subject, chi2), subject.estimate.snr, subject.null
    warnings = found.notes or [
        Note("warning", "", f"the noise model fails: {fault}", "misfit") for fault in found.faults
    ]
    if draws:
        found, snr = _draws_misfit(subject, int(np.argmax(draws["log_likelihood"]))), float(np.median(draws["snr"]))
        null = _null_of_draw(subject, int(np.argmin(np.abs(draws["snr"] - snr))))
        warnings = found.notes + [
            replace(note, text=f"at fixed noise {note.text}") for note in warnings if note not in found.notes
        ]
    left_out = sum(note.topic == "left out" for note in notes)
    reasons = [f"it does not describe the data ({'; '.join(found.faults)})"] * bool(found.faults)
    reasons += [f"{left_out} of its keys {'was' if left_out == 1 else 'were'} left out"] * bool(left_out)
    log_p, sigma = null.log_survival(snr), null.gaussian_sigma(snr)
    verdict = Verdict(
        trusted=not reasons,
        reasons=reasons,
        finding=None if reasons else finding_of(sigma),
        marginalised=bool(draws),
        snr=snr,
        p_value=np.exp(log_p),
        log10_p_value=log_p / np.log(10),
        gaussian_sigma=sigma,
        power_ratio=found.power_ratio,
    )
    return verdict, warnings
