"""Add signals to PINT's `TOAs` objects."""

import warnings
from collections.abc import Sequence
from typing import Any

from ...adapters.pint.injection import shift_toas
from ...adapters.pint.objects import from_pint
from ...adapters.text_files.binary_tables import BinarySource
from ...adapters.timing_files.phase import check_still_connected
from ...data.pulsar import at_toas, sorted_by_name
from ...simulation.background import Background
from ...support.types import Array
from ..signals.kind import Scene
from ..signals.listing import Seeds, SignalSource, load_signals

_SEEDS_USED = "pint_optstat_seeds"


def inject_toas(
    pairs: Sequence[tuple[Any, Any]],
    background: Background | None = None,
    *,
    seed: int,
    in_place: bool = False,
    binaries: BinarySource | None = None,
    signals: SignalSource | None = None,
) -> tuple[list[Any], list[Array]]:
    """Add a background, binaries or a list of signals to PINT's TOAs, on top of their noise.

    DM noise goes into the -pp_dm flags of wideband TOAs too. TOAs that have already taken an injection of this seed
    get other random numbers from it.

    Args:
        pairs: each pulsar's `(model, toas)`.
        background: a background to inject.
        seed: of all that is drawn.
        in_place: change the caller's TOAs, and then only once every pulsar has passed its checks.
        binaries: a CSV file, a table, or what `load_binaries` gives.
        signals: a signals file or a list, as for `inject`.

    Returns:
        The new TOAs of each pulsar, and what was added to them in seconds.
    """
    pulsars = [from_pint(model, toas) for model, toas in pairs]
    used = [getattr(toas, _SEEDS_USED, ()) for _, toas in pairs]
    scene, seeds = Scene(sorted_by_name(pulsars)), Seeds(seed, generation=max(each.count(seed) for each in used))
    realised = load_signals(signals, background, binaries).realise(scene, seeds)
    totals = realised.total(scene)
    shifts = [totals[pulsar.name] for pulsar in pulsars]
    for pulsar, shift in zip(pulsars, shifts, strict=True):
        check_still_connected(pulsar, shift)
    for note in realised.notes:
        if note.kind == "warning":
            warnings.warn(str(note), stacklevel=2)
    dm_shifts = [at_toas(pulsar, realised.dms[pulsar.name]) for pulsar in pulsars]
    injected = shift_toas(pairs, shifts, dm_shifts, in_place=in_place)
    for toas, earlier in zip(injected, used, strict=True):
        setattr(toas, _SEEDS_USED, (*earlier, seed))
    return injected, shifts
