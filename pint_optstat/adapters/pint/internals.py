"""Whether the parts of PINT that we take shortcuts through are as they were in 1.1.8. If not, plain PINT is used."""

import hashlib
import inspect
from functools import cache
from importlib import import_module
from operator import attrgetter

from ...support.errors import Note

_RELIED_ON = {
    "pint.models.timing_model": (
        "TimingModel.delay",
        "TimingModel.d_phase_d_param",
        "TimingModel.d_delay_d_param",
    ),
    "pint.models.pulsar_binary": ("PulsarBinary.update_binary_object", "PulsarBinary.d_binary_delay_d_xxxx"),
    "pint.models.model_builder": (
        "ModelBuilder.__init__",
        "ModelBuilder.__call__",
        "ModelBuilder.choose_model",
        "ModelBuilder.choose_binary_model",
    ),
    "pint.observatory.topo_obs": ("TopoObs.posvel",),
}
_DIGEST = "9d49f348dbd0b770"


def digest() -> str:
    """Of their source, and of the fields of the chain of delays that we hand to PINT."""
    sources = [
        inspect.getsource(attrgetter(name)(import_module(module)))
        for module, names in _RELIED_ON.items()
        for name in names
    ]
    chain = inspect.signature(import_module("pint.models.timing_model").DelayDerivChain)
    return hashlib.sha256(repr([sources, list(chain.parameters)]).encode()).hexdigest()[:16]


@cache
def shortcuts_hold() -> bool:
    try:
        return digest() == _DIGEST
    except (ImportError, AttributeError, OSError, TypeError, ValueError):
        return False


def plain_pint_notes(pulsar: str) -> list[Note]:
    text = "this PINT differs inside from 1.1.8, so it is used without our shortcuts, which is slower"
    return [] if shortcuts_hold() else [Note("info", pulsar, text, "timing")]
