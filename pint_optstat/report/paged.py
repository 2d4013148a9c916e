"""A result with one page of its own: a headline, tables, figures and notes."""

from __future__ import annotations

from ..inference.sampling.diagnostics import LEAVES_SIGNAL_SOUND
from ..support.phrases import counted
from .document import Document
from .markup import figure_block, folded_if_long, notes_block, provenance_block, tag, whole_page
from .note_lines import notes_text
from .tables import text_table


class PagedDocument(Document):
    """Its first line says any doubt."""

    def _headline(self) -> str:
        raise NotImplementedError

    def _doubt(self) -> str:
        warnings = (note for note in self.notes if note.kind == "warning" and LEAVES_SIGNAL_SOUND not in note.values)
        gravest_first = sorted(warnings, key=lambda note: not note.withholds_verdict)
        causes = [note.text for note in gravest_first if note.withholds_verdict or note.topic in ("misfit", "chain")]
        others = f" (see also {counted(len(causes) - 1, 'other warning')})" * (len(causes) > 1)
        return f"Do not quote this: {causes[0]}{others}." if causes else ""

    def _first_line(self) -> str:
        return f"{self._doubt()} {self._headline()}".strip()

    def __repr__(self) -> str:
        tables = (f"{title}\n{text_table(header, rows)}" for title, (header, rows) in self._tables().items() if rows)
        return "\n\n".join([self._first_line(), *tables, f"Noise: {self['noise']}"]) + notes_text(self.notes)

    def _files(self, jobs: int | None = 1) -> dict[str, bytes]:
        files, body = super()._files(jobs), [tag("h1", self._first_line())]
        for title, (header, rows) in self._tables().items():
            body += [tag("h2", title), folded_if_long(rows, header)] if rows else []
        for figure in self._figures().values():
            body += [tag("h2", figure.title), figure_block(figure, self, files)]
        body += [
            tag("h2", "Warnings and notes"),
            notes_block(self),
            tag("h2", "Provenance"),
            provenance_block(self.provenance),
        ]
        return files | {f"{self.kind}.html": whole_page(self._headline(), body).encode("utf-8", "backslashreplace")}

    @classmethod
    def _usual_names(cls, *left_out: str) -> list[str]:
        return [*super()._usual_names(*left_out), f"{cls.kind}.html"]
