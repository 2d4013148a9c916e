"""A comparison as one page, which can go to the other group as it is."""

from collections.abc import Mapping
from typing import Any

from ..statistics.rivals.releases import agreement_line
from ..support.phrases import number
from . import comparison_text as text
from .markup import bullets, figure_block, notes_block, provenance_block, table, tag, whole_page

_HOW_CAUSES_ARE_FOUND = (
    "A cause is read from the two sides' files, unless it is marked as inferred from the shape of the residuals. Its "
    "size is B less A where that is largest. What is left above 5 ns rms, or 30 ns in one TOA, is unexplained."
)


def _causes(result: Any) -> list[str]:
    lines = text.cause_lines(result)
    if not lines:
        return []
    rows = [
        [
            row.pulsar,
            row.kind,
            row.name,
            f"{row.mjd[0]:.1f} to {row.mjd[1]:.1f}",
            row.toas,
            f"{number(row.size)} {row.unit}",
            row.text,
        ]
        for row in result.causes
    ]
    listing = table(rows, ["pulsar", "kind", "name", "MJD", "TOAs", "size", "difference"])
    return [
        tag("h2", "Causes"),
        *(tag("h3", line.title) + bullets(filter(None, line[1:])) for line in lines),
        tag("p", _HOW_CAUSES_ARE_FOUND, 'class="eyebrow"'),
        f"<details>{tag('summary', f'All {len(rows)}, pulsar by pulsar')}{listing}</details>",
    ]


def comparison_page(result: Any, images: Mapping[str, bytes]) -> str:
    *doubts, finding = text.opening(result) or ["Two versions of one data set"]
    body = [tag("p", "Two versions of one pulsar timing data set", 'class="eyebrow"'), tag("h1", finding)]
    body += [tag("p", doubt, 'class="alert"') for doubt in doubts]
    if sides := text.side_rows(result):
        body += [tag("h2", "What A and B are"), table([["", "A", "B"], *sides])]
    residuals = text.residual_table(result)
    body += [*_causes(result), tag("h2", "Residuals"), table(residuals.rows, residuals.header)]
    body += [tag("p", line) for line in text.lone_pulsar_lines(result)]
    if "shared" in result:
        body.append(tag("p", f"Of the pulsars that share no TOA, {agreement_line(result.shared)}."))
    drawn = {name: figure_block(figure, result, images) for name, figure in result._figures().items()}
    body += [drawn[name] for name in ("differences", "signals") if name in drawn]
    if (statistics := text.statistic_table(result)).rows:
        body += [tag("h2", "The optimal statistic"), table(statistics.rows, statistics.header), drawn.get("swaps", "")]
    body += [tag("h2", "Warnings and notes"), notes_block(result)]
    return whole_page(
        "Comparison of two data sets", [*body, tag("h2", "Provenance"), provenance_block(result.provenance)]
    )
