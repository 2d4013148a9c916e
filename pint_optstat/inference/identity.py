"""A short name for some data and settings, under which unfinished work is kept."""

import hashlib
from collections.abc import Iterable

from .. import __version__
from ..data.pulsar import Pulsar


def identity_of(pulsars: Iterable[Pulsar], *settings: object) -> str:
    """A hash of the pulsars' data, the settings and our version."""
    digest = hashlib.sha256(repr([__version__, settings]).encode())
    for pulsar in pulsars:
        digest.update(repr([pulsar.name, pulsar.backends.values.tolist(), pulsar.sun is None]).encode())
        own = pulsar.times, pulsar.frequencies, pulsar.data, pulsar.data_errors, pulsar.data_design.sum(0)
        for values in (*own, pulsar.position, pulsar.backends.codes):
            digest.update(values.tobytes())
    return digest.hexdigest()[:16]
