"""Tables as aligned text and as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The first column is flush left, the rest flush right."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if index else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def csv_text(rows: Iterable[Mapping[str, Any]], keys: Sequence[str]) -> str:
    stream = io.StringIO()
    csv.writer(stream).writerows([map(_as_text, keys), *([_as_text(row.get(key)) for key in keys] for row in rows)])
    return stream.getvalue()


def pairs_csv(pairs: Iterable[Mapping[str, Any]]) -> str:
    return csv_text(pairs, ("a", "b", "angle", "rho", "sigma"))
