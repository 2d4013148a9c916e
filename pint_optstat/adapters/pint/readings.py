"""Where tempo2 is less true to nature than PINT, the TOAs say which of the two they follow.

Real TOAs follow nature, whichever program fitted them. TOAs that tempo2 simulated follow tempo2.
"""

from typing import NamedTuple

import numpy as np

from ...data.pulsar import Pulsar
from ...engine.design import post_fit
from ...support.errors import Note
from ...support.phrases import duration_text
from ...support.types import Array

_DECISIVE_CHI2 = 10.0
_NOTABLE_SECONDS = 4e-9  # so that, with all else, nothing differs from tempo2 by 5 ns without a note


class Reading(NamedTuple):
    """PINT's side is the default of each."""

    ell1_higher_powers: bool = True
    true_gmrt_position: bool = True


_TEXTS = {
    "ell1_higher_powers": (
        "ELL1's higher powers of the eccentricity, which tempo2 leaves out, reach {size}; they are kept",
        "ELL1's higher powers of the eccentricity reach {size}; they are left out, as in tempo2, since that lowers "
        "chi2 by {gain:.3g}",
    ),
    "true_gmrt_position": (
        "TOAs are from the GMRT, which PINT and tempo2 place 750 m apart; PINT's position is used, so they differ from "
        "tempo2's by up to {size}",
        "TOAs are from the GMRT, which PINT and tempo2 place 750 m apart; tempo2's position is used, which moves them "
        "by up to {size} and lowers chi2 by {gain:.3g}",
    ),
}


def choose_reading(pulsar: Pulsar, changes: dict[str, Array]) -> tuple[Reading, list[Note]]:
    """`changes` are what tempo2's side of each question would add to the residuals, which are of PINT's."""
    residuals, taken, notes = pulsar.residuals, {}, []
    for question, change in sorted(changes.items(), key=lambda entry: -np.ptp(entry[1])):
        size = float(np.abs(change - np.average(change, weights=pulsar.errors**-2)).max())
        if size < _NOTABLE_SECONDS / 100:
            continue
        after = _chi2(pulsar, residuals + change)
        gain = _chi2(pulsar, residuals) - after
        # Simulated TOAs may scatter far less than their errors, and then tell the two positions apart with ease.
        scatter = min(1.0, after / len(residuals)) if question == "true_gmrt_position" else 1.0
        if as_tempo2 := gain > _DECISIVE_CHI2 * scatter:
            residuals, taken[question] = residuals + change, False
        if as_tempo2 or size > _NOTABLE_SECONDS:
            text = _TEXTS[question][as_tempo2].format(size=duration_text(size), gain=gain)
            notes.append(Note("warning" if question == "true_gmrt_position" else "mend", pulsar.name, text, "timing"))
    return Reading(**taken), notes


def _chi2(pulsar: Pulsar, residuals: Array) -> float:
    return float(np.sum((post_fit(pulsar.design_matrix, residuals, pulsar.errors) / pulsar.errors) ** 2))
