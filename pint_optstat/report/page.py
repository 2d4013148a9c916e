"""The report as one self-contained HTML page. All text goes through `escape`, in `_tag`."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from ..statistics import registry
from ..statistics.part import FIXED_NOISE, OVER_DRAWS, SECTIONS, Figure, Row, Statistic, fixed_noise_name
from .note_lines import NOTE_HEADINGS, grouped_notes
from .wording import first_sentence, key_figures, noise_faults, verdict_of

EYEBROW = "Optimal statistic for a gravitational-wave background"
_THE_STATISTIC = (
    "Â², σ and S/N",
    "Â² estimates the square of the background's strain at a frequency of one a year, from the correlations between "
    "pulsars alone. σ is its scatter if they share a spectrum but are uncorrelated, and the S/N is Â²/σ.",
)
_THE_VERDICT = (
    "Verdict",
    "Evidence takes a p-value below 0.0013 (3σ), and strong evidence one below 3e-7 (5σ). From 2σ it is a hint. There "
    "is no verdict if the noise model fails, or if a monopole, a dipole or one source fits the correlations better.",
)
_THE_PAPER = "Chamberlin et al. 2015, arXiv:1410.8256: the optimal statistic"
_OTHER_P_VALUES = ("npmv", "sky_scrambles", "phase_shifts")
_WHY_P_VALUES_DIFFER = (
    '<p class="eyebrow">The p-values differ because each is of another test, or of other noise. The one to quote is in '
    'the first sentence, and the rest are checks on it; <a href="#definitions">each is defined below</a>.</p>'
)
_NOISE_CELL = 'class="noise"'


def _tag(name: str, text: object, attributes: str = "") -> str:
    return f"<{name}{' ' + attributes if attributes else ''}>{escape(str(text))}</{name}>"


def _typeset(text: str) -> str:
    return (
        text.replace("A^2", "Â²").replace("+/-", "±").replace(" sigma", "σ").replace("gamma", "γ").replace("chi2", "χ²")
    )


def _table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """With a header it is a table of figures, which scrolls sideways on a phone; without, of labels and text."""
    head = "<tr>" + "".join(_tag("th", cell) for cell in header) + "</tr>" if header else ""
    body = "".join(
        "<tr>" + _tag("th", row[0]) + "".join(_tag("td", cell) for cell in row[1:]) + "</tr>" for row in rows
    )
    return f'<div class="scroll"><table class="{"figures" if header else "labels"}">{head}{body}</table></div>'


def _list(lines: Iterable[object]) -> str:
    return "<ul>" + "".join(_tag("li", line) for line in lines) + "</ul>"


def _figure(figure: Figure, result: Any, images: Mapping[str, bytes]) -> str:
    source = base64.b64encode(images[f"{figure.name}.png"]).decode()
    picture = f'<img alt="{escape(figure.title)}" src="data:image/png;base64,{source}">'
    caption = figure.caption if isinstance(figure.caption, str) else figure.caption(result)
    if figure.noise == FIXED_NOISE:
        caption += " At fixed noise." if fixed_noise_name(result) == FIXED_NOISE else " At a typical noise draw."
    return f"<figure>{picture}{_tag('figcaption', caption)}</figure>"


def _section(statistic: Statistic, result: Any, images: Mapping[str, bytes]) -> list[str]:
    drawn = [figure for figure in statistic.figures if f"{figure.name}.png" in images]
    tables = [_table(table.rows, table.header) for table in statistic.tables(result)]
    parts = [part for figure in drawn for part in (_tag("h3", figure.title), _figure(figure, result, images))]
    if tables and not parts:
        parts = [_tag("h3", statistic.title)]
    return parts + tables


def _notes(result: Any) -> str:
    groups = {kind: grouped_notes(result.notes, kind) for kind in NOTE_HEADINGS}
    parts = [_tag("h3", NOTE_HEADINGS[kind]) + _list(lines) for kind, lines in groups.items() if lines]
    if len(result.notes) > sum(map(len, groups.values())):
        parts.append(
            f"<details>{_tag('summary', f'All {len(result.notes)} notes, one by one')}{_list(result.notes)}</details>"
        )
    return "".join(parts) or _tag("p", "Nothing was mended or ignored, and there are no warnings.")


def _methods(present: Sequence[Statistic]) -> list[str]:
    definitions = [
        _THE_STATISTIC,
        _THE_VERDICT,
        *((each.title, each.definition) for each in present if each.definition),
    ]
    papers: dict[str, list[str]] = {}
    for statistic in present:
        for paper in statistic.papers:
            papers.setdefault(paper, []).append(statistic.title)
    cited = [_THE_PAPER, *(f"{paper}: {'; '.join(titles)}" for paper, titles in papers.items())]
    return [
        _tag("h2", "What the numbers are", 'id="definitions"'),
        _table(definitions),
        _tag("h2", "Papers to cite"),
        _list(cited),
    ]


def _provenance(provenance: dict[str, Any]) -> str:
    options = {key: value for key, value in provenance["options"].items() if value not in (None, False, [])}
    rows = [
        ("Made", provenance["created"]),
        ("Versions", ", ".join(f"{name} {version}" for name, version in provenance["versions"].items())),
        *((key.capitalize(), ", ".join(provenance[key]) or "not recorded") for key in ("timing", "ephemeris", "clock")),
        ("Options", ", ".join(f"{key} = {value}" for key, value in options.items()) or "defaults"),
    ]
    hashes = provenance["inputs"] | provenance["resources"]
    listing = "".join(_tag("li", f"{path}: {digest}") for path, digest in hashes.items())
    return (
        _table(rows)
        + f"<details>{_tag('summary', f'SHA-256 of {len(hashes)} input files')}<ul>{listing}</ul></details>"
    )


def preformatted(text: str) -> str:
    return _tag("pre", text)


def _key_table(rows: Sequence[Row]) -> str:
    """Beside figures over draws, those at fixed noise are set in grey: they are checks, and not for quoting."""
    marginalised, lines = any(row.noise == OVER_DRAWS for row in rows), []
    for row in rows:
        cells = _tag("th", _typeset(row.label)) + _tag("td", _typeset(row.value) if row.noise else row.value)
        weight = "minor" if marginalised and row.noise != OVER_DRAWS else "major"
        lines.append(f'<tr class="{weight}">{cells}{_tag("td", row.noise, _NOISE_CELL)}</tr>')
    return f'<div class="scroll"><table class="key">{"".join(lines)}</table></div>' if rows else ""


def overview(result: Any, images: Mapping[str, bytes]) -> str:
    """A result as a notebook shows it."""
    warnings = grouped_notes(result.notes, "warning")
    parts = [
        f"<p>{_tag('strong', first_sentence(result))}</p>",
        *([_list(warnings)] if warnings else []),
        _key_table(key_figures(result)["result"]),
    ]
    return "<div>" + "".join(parts) + _figure(registry.statistics()[0].figures[0], result, images) + "</div>"


def report_page(result: Any, images: Mapping[str, bytes]) -> str:
    verdict, present = verdict_of(result), [each for each in registry.statistics() if each.is_in(result)]
    body = [_tag("p", EYEBROW, 'class="eyebrow"'), _tag("h1", first_sentence(result).replace(" sigma", "σ"))]
    if warnings := grouped_notes(result.notes, "warning"):
        count = f"{len(warnings)} warnings" if len(warnings) > 1 else "warning"
        body.append(f'<p class="alert">Read <a href="#notes">the {count}</a> before you quote this.</p>')
    body.append("<nav>" + "".join(_tag("a", title, f'href="#{name}"') for name, title in SECTIONS.items()) + "</nav>")
    for section, rows in key_figures(result).items():
        body += [_tag("h2", SECTIONS[section], f'id="{section}"'), _key_table(rows)]
        if section == "pattern" and any(key in result for key in _OTHER_P_VALUES):
            body.append(_WHY_P_VALUES_DIFFER)
        body += [part for each in present if each.section == section for part in _section(each, result, images)]
    body += [_tag("h2", "Warnings and notes", 'id="notes"'), _notes(result), *_methods(present)]
    body += [_tag("h2", "Provenance"), _provenance(result.provenance)]
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    if verdict.trusted:
        title = f"Optimal statistic: S/N {verdict.snr:.2f}"
    else:
        title = f"Optimal statistic: {'the noise model fails' if noise_faults(verdict) else 'no background is claimed'}"
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{_tag('title', title)}<style>{style}</style></head>\n<body>\n" + "\n".join(body) + "\n</body></html>\n"
    )
