"""The white noise that a fit gives a pulsar when no noise model says which terms it has."""

from dataclasses import replace

import numpy as np

from ...data.pulsar import Pulsar
from ...noise.model import PulsarNoise
from ...noise.selection import ALL_TOAS, Selection
from ...noise.white import SMALLEST_SECONDS, WhiteKind, WhiteTerm


def usual_white(pulsar: Pulsar) -> list[WhiteTerm]:
    """An EFAC and an EQUAD for each backend's TOAs and wideband DMs, and an ECORR for each if any has epochs."""
    backends = np.unique(pulsar.backends.values[pulsar.backends.codes]).tolist()
    selections = [Selection("backend", (name,)) if name or len(backends) > 1 else ALL_TOAS for name in backends]
    pairs: tuple[tuple[WhiteKind, WhiteKind], ...] = (("efac", "t2equad"), ("dmefac", "dmequad"))
    terms = [
        term
        for factor, equad in pairs
        for selection in selections
        for term in (WhiteTerm(factor, 1.0, selection), WhiteTerm(equad, SMALLEST_SECONDS, selection))
        if len(term.rows(pulsar))
    ]
    ecorrs = [WhiteTerm("ecorr", SMALLEST_SECONDS, selection) for selection in selections]
    return terms + (ecorrs if any(term.has_epochs(pulsar) for term in ecorrs) else [])  # enterprise wants all or none


def with_equads_as(kind: WhiteKind, noise: PulsarNoise) -> PulsarNoise:
    """The same usual noise with its EQUADs before the EFAC (t2equad), or after it (tnequad), which is easier to fit.

    One that has a prior of its own stays as it is.
    """
    efacs = {term.selection: term.value for term in noise.white if term.kind == "efac"}

    def restated(term: WhiteTerm) -> WhiteTerm:
        if term.kind not in {"t2equad", "tnequad"} - {kind} or term.priors:
            return term
        value = term.value * efacs[term.selection] ** (1 if kind == "tnequad" else -1)
        return replace(term, kind=kind, value=value if term.value > SMALLEST_SECONDS else SMALLEST_SECONDS)

    return noise.with_white(map(restated, noise.white))
