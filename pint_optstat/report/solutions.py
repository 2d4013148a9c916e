"""The result of a timing fit: the document, its summary and its tables."""

from __future__ import annotations

from collections import Counter
from typing import Any

from ..statistics.noise_checks.noise_choice import ChoiceRow
from ..statistics.part import Table
from ..support.phrases import counted, number, some_of
from ..support.records import ABSENT, Record
from . import latex
from .document import Document
from .note_lines import notes_text
from .solution_pages import CAUSES, INDEX_NAME, advice_text, index_page
from .tables import text_table


class FittedParameter(Record):
    """One parameter of a timing solution, in the units of its par file."""

    name: str
    """Its key there, with any selection of TOAs."""
    value: float
    """An angle with colons is in hours or degrees."""
    error: float
    """As the par file states it, so in seconds for an angle with colons."""
    shift: float | None
    """From the input's value, in errors; None for a parameter that is new."""
    text: str
    """The value as it is written, with all its digits."""


class Solution(Record):
    """One pulsar's timing solution."""

    _columns = {"rms": "s"}

    pulsar: str
    """Its name."""
    converged: bool
    """If not, `failures` says why, and nothing is written for it."""
    chi2: float | None
    """Under the whole noise model."""
    degrees_of_freedom: int | None
    """The TOAs and any wideband DMs, less the parameters."""
    toas: int = ABSENT
    """How many were fitted."""
    cut_toas: int = ABSENT
    """How many were left out."""
    rms: float = ABSENT
    """Of the weighted residuals, in seconds, with the red noise in them."""
    parameters: list[FittedParameter]
    """Those that were fitted, in the par file's order."""


class Unsolved(Record):
    """A pulsar that could not be solved."""

    pulsar: str
    """Its name."""
    cause: str
    """In a line, with the remedy."""


class ParameterAdvice(Record):
    """The test of one parameter, with the noise fitted again wherever that could change the advice."""

    pulsar: str
    """Its name."""
    parameter: str
    """The par file's key. H3 or M2 stands for the Shapiro delay, and KOM for the Kopeikin terms."""
    p_value: float
    """The chance of so large a gain in ln L if the parameter were zero."""
    advice: str
    """add, drop, or keep the model as it is."""
    backend: str = ABSENT
    """Of a JUMP."""


class NewToas(Record):
    """One backend's TOAs of one day, against what the TOAs before `since` predict."""

    _columns = {"seconds": "s"}

    pulsar: str
    """Its name."""
    mjd: float
    """Their mean date."""
    backend: str
    """As enterprise assigns it."""
    sigma: float
    """How late they are, over the error of that. It is unit normal if all is well."""
    seconds: float
    """The same in seconds."""
    cause: str | None
    """Beyond 4σ: dmx, backend, clock_file, turn, shared_step, outlier or unexplained."""


class TimingFit(Document):
    """Timing solutions, the tests of their parameters, and the scores of any new TOAs."""

    kind = "fit"
    solutions: list[Solution]
    """A row for each pulsar, by name."""
    failures: list[Unsolved]
    """Those that could not be solved."""
    tests: list[ParameterAdvice]
    """Empty with `quick=True`."""
    new_toas: list[NewToas]
    """With `since`."""
    noise: str
    """The noise model, in a line."""
    noise_choice: list[ChoiceRow]
    """What was weighed and found, with `noise="auto"`."""

    def _first_sentence(self) -> str:
        solved = [row for row in self.solutions if row.converged]
        sentence = f"{len(solved)} of {counted(len(self.solutions), 'timing solution')} converged"
        if poor := [note.subject for note in self.notes if note.topic == "misfit"]:
            sentence += f", but the model does not describe {some_of(poor)}: do not quote those errors"
        if "new_toas" in self:
            surprises = sum(bool(row.cause) for row in self.new_toas)
            sentence += f"; {surprises} of {counted(len(self.new_toas), 'new epoch')} surprise"
        return f"{sentence}."

    def _surprises(self, pulsar: str) -> str:
        causes = Counter(row.cause for row in (self.new_toas if "new_toas" in self else []) if row.pulsar == pulsar)
        return "; ".join(f"{counted(count, 'epoch')}: {CAUSES[cause]}" for cause, count in causes.items() if cause)

    def _overview(self) -> Table:
        """The pulsars that need a look come first."""
        warned, rows = {note.subject for note in self.notes if note.kind == "warning"}, []
        for row in (each for each in self.solutions if each.converged):
            moved = max(row.parameters, key=lambda each: abs(each.shift or 0), default=None)
            shift = f"{moved.name} {moved.shift or 0:+.1f}" if moved else "-"
            looks = [advice_text(each for each in self.tests if each.pulsar == row.pulsar), self._surprises(row.pulsar)]
            look = "; ".join(filter(None, [*looks, "see the warnings" * (row.pulsar in warned)]))
            reduced = (row.chi2 or 0) / max(row.degrees_of_freedom or 1, 1)
            rows.append([row.pulsar, row.toas, number(row.rms, ".3f", 1e6), f"{reduced:.2f}", shift, look])
        header = ["pulsar", "TOAs", "rms/us", "chi2/dof", "largest shift/sigma", "to look at"]
        return Table(header, sorted(rows, key=lambda row: not row[-1]))

    def __repr__(self) -> str:
        failures = "".join(f"\n  {row.pulsar}: {row.cause}" for row in self.failures)
        lines = [self._first_sentence(), *[f"Not solved{failures}"] * bool(failures)]
        header, rows = self._overview()
        table = text_table(header[:-1], (row[:-1] for row in rows)).splitlines()
        lines.append("\n".join(f"{line}  {row[-1]}".rstrip() for line, row in zip(table, [header, *rows], strict=True)))
        return "\n\n".join([*lines, f"Noise: {self.noise}"]) + notes_text(self.notes)

    def _tables(self) -> dict[str, Table]:
        """DMX is left out, as papers leave it."""
        return {
            f"The timing solution of {row.pulsar}": Table(
                ["parameter", "value"],
                [
                    [each.name, latex.with_error(each.text, each.error)]
                    for each in row.parameters
                    if not each.name.upper().startswith("DMX")
                ],
            )
            for row in self.solutions
            if row.converged
        }

    def _macros(self) -> dict[str, Any]:
        return {"pulsars": sum(row.converged for row in self.solutions)}

    def _files(self, jobs: int | None = 1, *, pages: bool = False) -> dict[str, bytes]:
        """`pages` says whether each pulsar's will lie beside the index."""
        index = index_page(self._first_sentence(), self._overview(), self, linked=pages)
        return super()._files(jobs) | {INDEX_NAME: index.encode("utf-8", "backslashreplace")}

    @classmethod
    def _usual_names(cls, *left_out: str) -> list[str]:
        return [*super()._usual_names(*left_out), INDEX_NAME]
