"""What every result shares: a versioned JSON document that prints, plots and saves itself."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ..statistics.part import Figure, Table
from ..support.errors import Note, damaged_if_failing, require
from ..support.records import absence, declared, typed_entries
from ..support.storage import json_text, plain, read_json, stamp
from ..support.types import PathLike
from . import figures, latex, page
from .folders import OutputFolder
from .parts import CutRow, Provenance


class Document:
    """Each key of the JSON is an attribute and an item, and `to_dict` gives them all. What is not finite is None."""

    kind: ClassVar[str]
    _aliases: ClassVar[Mapping[str, str]] = {}  # from an option's name to the key that it gives
    format: str
    """The kind of document, such as "pint_optstat.result"."""
    format_version: int
    """The version of its layout."""
    version: str
    """That of pint_optstat, from 0.5.0 on."""
    provenance: Provenance
    """The versions, options and inputs that made it."""
    cuts: list[CutRow]
    """What each `only` and `drop` removed, if there were any."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._document = typed_entries(document, self._kinds())

    @classmethod
    def _kinds(cls) -> dict[str, Any]:
        return declared(cls)

    @classmethod
    def create(cls, **entries: Any) -> Self:
        """A new document with these entries."""
        return cls(plain({**stamp(cls.kind), **entries}))

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read the JSON that `save` or the command line wrote, given the file or its folder."""
        file = Path(path, f"{cls.kind}.json") if os.path.isdir(path) else Path(path)
        with damaged_if_failing(file, "restore it, or run again"):
            document = cls(read_json(file, cls.kind))
            repr(document)
        return document

    if not TYPE_CHECKING:  # so that mypy knows the declared fields alone

        def __getattr__(self, key: str) -> Any:
            try:
                return self.__dict__["_document"][self._aliases.get(key, key)]
            except KeyError:
                raise AttributeError(absence(self.kind, self._aliases.get(key, key), self._kinds())) from None

    def __getitem__(self, key: str) -> Any:
        if (key := self._aliases.get(key, key)) not in self._document:
            raise KeyError(absence(self.kind, key, self._kinds()))
        return self._document[key]

    def __contains__(self, key: str) -> bool:
        return self._aliases.get(key, key) in self._document

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._document]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Document) and self._document == other._document

    def _repr_html_(self) -> str:
        return page.preformatted(repr(self))

    @property
    def notes(self) -> list[Note]:
        """What was mended, ignored, chosen or is in doubt."""
        return [Note.from_stored(note) for note in self._document["notes"]]

    def to_dict(self) -> dict[str, Any]:
        """The document in Python's plain types."""
        return json.loads(json.dumps(self._document))

    def to_json(self) -> str:
        """The document as JSON text."""
        return json_text(self._document)

    @classmethod
    def _every_figure(cls) -> tuple[Figure, ...]:
        return ()

    def _figures(self) -> dict[str, Figure]:
        return figures.available(self._every_figure(), self)

    def plot(self, name: str | None = None, *, ax: Any = None) -> Any:
        """A matplotlib figure: the main one, or one by its name. One of a single panel can be drawn into `ax`."""
        known = self._figures()
        name = next(iter(known), None) if name is None else name
        require(name in known, f"this {self.kind} has no plot {name!r}; choose from {', '.join(known) or 'none'}")
        return figures.shown(known[str(name)], self, ax)

    def save(self, folder: PathLike) -> None:
        """Write the JSON, each figure as PNG and PDF, and tables and macros in LaTeX; for a `Result` also its page.

        Only files that an earlier result of this kind wrote are replaced.
        """
        self._folder(folder).write(self._files())

    def _files(self, jobs: int | None = 1) -> dict[str, bytes]:
        """What `save` writes, by name."""
        return {
            f"{self.kind}.json": self.to_json().encode(),
            **self._latex(),
            **figures.rendered(self._figures(), self, jobs),
        }

    def _tables(self) -> dict[str, Table]:
        """For a paper, by title."""
        return dict(latex.record_tables(self._document))

    def _macros(self) -> dict[str, Any]:
        """The numbers that a paper may quote, by key."""
        return dict(latex.single_numbers(self._document))

    def _doubt(self) -> str:
        """Why none of it should be quoted, if that is so."""
        return ""

    def _latex(self) -> dict[str, bytes]:
        """A result's names are plain, and those of other kinds start with theirs, so that they can share a folder."""
        texts = (
            latex.tables_text(self._tables(), self._doubt()),
            latex.macros_text(self.kind, self._macros(), self._doubt()),
        )
        return {name: text.encode("ascii") for name, text in zip(self._latex_names(), texts, strict=True)}

    @classmethod
    def _latex_names(cls) -> list[str]:
        return [
            name if cls.kind == "result" else f"{cls.kind}_{name}" for name in (latex.TABLES_NAME, latex.MACROS_NAME)
        ]

    @classmethod
    def _folder(cls, path: PathLike, **options: Any) -> OutputFolder:
        return OutputFolder(Path(path), cls.kind, cls._written_without_a_list, **options)

    @classmethod
    def _written_without_a_list(cls, folder: Path) -> list[str]:
        """The first release kept no list of its files, so go by the document there and by what they hold."""
        stored = cls.load(folder)
        names = (f"{name}.{suffix}" for name in stored._figures() for suffix in figures.SUFFIXES)
        return [name for name in names if (folder / name).is_file() and b"Matplotlib" in (folder / name).read_bytes()]

    @classmethod
    def _usual_names(cls, *left_out: str) -> list[str]:
        """The files that `save` may write."""
        drawn = (figure.name for figure in cls._every_figure() if figure.name not in left_out)
        return [
            f"{cls.kind}.json",
            *cls._latex_names(),
            *(f"{name}.{suffix}" for name in drawn for suffix in figures.SUFFIXES),
        ]
