"""The pieces that HTML pages are made of. All text goes through `escape`, in `tag`."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from .. import __version__
from ..statistics.part import FIXED_NOISE, Figure, fixed_noise_name
from .note_lines import NOTE_HEADINGS, grouped_notes


def tag(name: str, text: object, attributes: str = "") -> str:
    return f"<{name}{' ' + attributes if attributes else ''}>{escape(str(text))}</{name}>"


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """With a header it is a table of figures, which scrolls sideways on a phone; without, of labels and text."""
    head = "<tr>" + "".join(tag("th", cell) for cell in header) + "</tr>" if header else ""
    body = "".join("<tr>" + tag("th", row[0]) + "".join(tag("td", cell) for cell in row[1:]) + "</tr>" for row in rows)
    return f'<div class="scroll"><table class="{"figures" if header else "labels"}">{head}{body}</table></div>'


def folded_if_long(rows: Sequence[Sequence[object]], header: Sequence[str]) -> str:
    """A table of more than a screen opens on a click, so that it does not bury what follows."""
    whole = table(rows, header)
    return f"<details>{tag('summary', f'All {len(rows)} rows')}{whole}</details>" if len(rows) > 40 else whole


def bullets(lines: Iterable[object]) -> str:
    return "<ul>" + "".join(tag("li", line) for line in lines) + "</ul>"


def figure_block(figure: Figure, result: Any, images: Mapping[str, bytes]) -> str:
    source = base64.b64encode(images[f"{figure.name}.png"]).decode()
    picture = f'<img alt="{escape(figure.title)}" src="data:image/png;base64,{source}">'
    caption = figure.caption if isinstance(figure.caption, str) else figure.caption(result)
    if figure.noise == FIXED_NOISE:
        caption += " At fixed noise." if fixed_noise_name(result) == FIXED_NOISE else " At a typical noise draw."
    return f"<figure>{picture}{tag('figcaption', caption)}</figure>"


def notes_block(result: Any) -> str:
    groups = {kind: grouped_notes(result.notes, kind) for kind in NOTE_HEADINGS}
    parts = [tag("h3", NOTE_HEADINGS[kind]) + bullets(lines) for kind, lines in groups.items() if lines]
    if len(result.notes) > sum(map(len, groups.values())):
        parts.append(
            f"<details>{tag('summary', f'All {len(result.notes)} notes, one by one')}{bullets(result.notes)}</details>"
        )
    return "".join(parts) or tag("p", "Nothing was mended or ignored, and there are no warnings.")


def provenance_block(provenance: dict[str, Any]) -> str:
    options = {key: value for key, value in provenance["options"].items() if value not in (None, False, [])}
    rows = [
        ("Made", provenance["created"]),
        ("Versions", ", ".join(f"{name} {version}" for name, version in provenance["versions"].items())),
        *((key.capitalize(), ", ".join(provenance[key]) or "not recorded") for key in ("timing", "ephemeris", "clock")),
        ("Options", ", ".join(f"{key} = {value}" for key, value in options.items()) or "defaults"),
    ]
    hashes = provenance["inputs"] | provenance["resources"]
    listing = "".join(tag("li", f"{path}: {digest}") for path, digest in hashes.items())
    return (
        table(rows) + f"<details>{tag('summary', f'SHA-256 of {len(hashes)} input files')}<ul>{listing}</ul></details>"
    )


def whole_page(title: str, body: Iterable[str]) -> str:
    """With its style inside it, so that the one file can be sent."""
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta name="generator" content="pint_optstat {__version__}">'
        f"{tag('title', title)}<style>{style}</style></head>\n<body>\n" + "\n".join(body) + "\n</body></html>\n"
    )
