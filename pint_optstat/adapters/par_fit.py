"""Whether a par file's values fit its TOAs, judged as it is loaded."""

from contextlib import suppress

from ..data.pulsar import Pulsar
from ..noise.model import PulsarNoise
from ..statistics.noise_checks.convergence import convergence, unconverged_note
from ..support.errors import InputError, Note
from .noise_files.par_noise import par_noise


def stated_noises(pulsar: Pulsar) -> list[PulsarNoise]:
    """The par file's own noise, if it can be read. If not, that is reported when it is asked for."""
    try:
        return [par_noise(pulsar)[0]]
    except InputError:
        return []


def poor_fit_notes(pulsar: Pulsar) -> list[Note]:
    with suppress(InputError):  # too few TOAs are refused when the pulsar is used
        if not convergence(pulsar, stated_noises(pulsar)).converged:
            return [unconverged_note(pulsar.name)]
    return []
