"""The report as one self-contained HTML page."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..statistics import registry
from ..statistics.part import FIXED_NOISE, NO_NOISE, SECTIONS, Row, Section, Statistic
from .markup import bullets, figure_block, folded_if_long, notes_block, provenance_block, table, tag, whole_page
from .note_lines import grouped_notes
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


def _typeset(text: str) -> str:
    return (
        text.replace("A^2", "Â²").replace("+/-", "±").replace(" sigma", "σ").replace("gamma", "γ").replace("chi2", "χ²")
    )


def _section(statistic: Statistic, section: Section, result: Any, images: Mapping[str, bytes]) -> list[str]:
    """The statistic's figures and tables that belong in this section. Its tables go with its first figure."""

    def place(noise: str) -> Section:
        return "fixed" if noise == FIXED_NOISE and "draws" in result else statistic.section

    drawn = [each for each in statistic.figures if f"{each.name}.png" in images and place(each.noise) == section]
    has_tables = place(statistic.figures[0].noise if statistic.figures else NO_NOISE) == section
    tables = [folded_if_long(each.rows, each.header) for each in statistic.tables(result)] if has_tables else []
    parts = [part for figure in drawn for part in (tag("h3", figure.title), figure_block(figure, result, images))]
    if tables and not parts:
        parts = [tag("h3", statistic.title)]
    return parts + tables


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
        tag("h2", "What the numbers are", 'id="definitions"'),
        table(definitions),
        tag("h2", "Papers to cite"),
        bullets(cited),
    ]


def preformatted(text: str) -> str:
    return tag("pre", text)


def _key_table(rows: Sequence[Row]) -> str:
    lines = []
    for row in rows:
        cells = tag("th", _typeset(row.label)) + tag("td", _typeset(row.value) if row.noise else row.value)
        lines.append(f"<tr>{cells}{tag('td', row.noise, _NOISE_CELL)}</tr>")
    return f'<div class="scroll"><table class="key">{"".join(lines)}</table></div>' if rows else ""


def overview(result: Any, images: Mapping[str, bytes]) -> str:
    """A result as a notebook shows it."""
    warnings = grouped_notes(result.notes, "warning")
    parts = [
        f"<p>{tag('strong', first_sentence(result))}</p>",
        *([bullets(warnings)] if warnings else []),
        _key_table(key_figures(result)["result"]),
    ]
    return "<div>" + "".join(parts) + figure_block(registry.statistics()[0].figures[0], result, images) + "</div>"


def report_page(result: Any, images: Mapping[str, bytes]) -> str:
    verdict, present = verdict_of(result), [each for each in registry.statistics() if each.is_in(result)]
    body = [tag("p", EYEBROW, 'class="eyebrow"'), tag("h1", first_sentence(result).replace(" sigma", "σ"))]
    if warnings := grouped_notes(result.notes, "warning"):
        count = f"{len(warnings)} warnings" if len(warnings) > 1 else "warning"
        body.append(f'<p class="alert">Read <a href="#notes">the {count}</a> before you quote this.</p>')
    contents = {
        section: [_key_table(rows), *(part for each in present for part in _section(each, section, result, images))]
        for section, rows in key_figures(result).items()
    }
    if any(key in result for key in _OTHER_P_VALUES):
        contents["fixed" if "draws" in result else "pattern"].insert(1, _WHY_P_VALUES_DIFFER)
    shown = {section: parts for section, parts in contents.items() if any(parts)}
    body.append("<nav>" + "".join(tag("a", SECTIONS[section], f'href="#{section}"') for section in shown) + "</nav>")
    body += [
        part for section, parts in shown.items() for part in (tag("h2", SECTIONS[section], f'id="{section}"'), *parts)
    ]
    body += [tag("h2", "Warnings and notes", 'id="notes"'), notes_block(result), *_methods(present)]
    body += [tag("h2", "Provenance"), provenance_block(result.provenance)]
    if verdict.trusted:
        title = f"Optimal statistic: S/N {verdict.snr:.2f}"
    else:
        title = f"Optimal statistic: {'the noise model fails' if noise_faults(verdict) else 'no background is claimed'}"
    return whole_page(title, body)
