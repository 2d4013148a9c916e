"""Whether the noise model describes the data well enough for a Bayes factor to mean anything."""

import numpy as np

from ...inference.posterior.posterior import Posterior
from ...support.errors import Note
from ...support.phrases import some_of
from ...support.types import Array
from ..analysis.verdict import reduced_chi2

_POOR_CHI2 = 2.0


def misfit_notes(posterior: Posterior, state: Array, explained: Array | float = 0.0) -> list[Note]:
    """`explained` is the χ² that a signal takes off each pulsar's."""
    if posterior.varies_white:
        return []
    own = [
        each.absorb([block.at(state) for block in blocks])
        for each, blocks in zip(posterior.reduced, posterior.own, strict=True)
    ]
    left = reduced_chi2(own, posterior.common_at(state)) - explained / np.array(
        [each.degrees_of_freedom for each in own]
    )
    values = zip(posterior.pulsars, own, left, strict=True)
    poor = [
        pulsar.name
        for pulsar, each, chi2 in values
        if chi2 > max(_POOR_CHI2, 1 + 6 * (2 / each.degrees_of_freedom) ** 0.5)
    ]
    text = (
        f"the noise model does not describe {some_of(poor)}, whose reduced chi2 is over {_POOR_CHI2:g}; try "
        "`noise='auto'`"
    )
    return [Note("warning", "", text, "misfit")] if poor else []
