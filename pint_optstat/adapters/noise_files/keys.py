"""The keys of dictionaries and chains: whose they are, and their values."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...errors import require
from ...noise.parameters import unnumbered
from ...noise.spectra.base import SPECTRA, parameter_names
from ...pulsar import Pulsar, canonical_name

OURS = "pint_optstat_"
BOOKKEEPING = re.compile(r"ln(post|like|prob)\w*|log_?(post|like|prior)\w*|\w*accept\w*|chain|draw|index|nmodel")
PULSAR_NAME = re.compile(r"[BJ]?\d{4}[+-][^_]*")
_COMMON_NAME = re.compile(r"(gwb?|crn|curn)(_.+)?")
_CORRELATED = re.compile(r".*_(hd|orf|mono(pole)?|dip(ole)?|corr(elated)?)(_.*)?", re.IGNORECASE)
_PARAMETER_LIKE = re.compile(r"efac|log10_|gamma|n_earth|_mass|jup_orb|sat_orb|frame_drift")


class Value(NamedTuple):
    """A dictionary entry, and the file that it came from."""

    value: Any
    key: str
    source: str

    def number(self, low: float, high: float) -> float:
        require(
            isinstance(self.value, int | float) and not isinstance(self.value, bool) and low <= self.value <= high,
            f"{self.source}: {self.key} is {str(self.value)[:30]}; give a number from {low:g} to {high:g}",
        )
        return float(self.value)


def spread_lists(pairs: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    """A list of a free spectrum's values, as one numbered key each."""
    for key, value in pairs:
        value = value.tolist() if hasattr(value, "tolist") else value
        if key.endswith("log10_rho") and isinstance(value, list | tuple):
            yield from ((f"{key}_{index}", each) for index, each in enumerate(value))
        else:
            yield key, value


def entries_of(dictionary: Mapping[str, Any], source: str) -> dict[str, Value]:
    return {key: Value(value, key, source) for key, value in spread_lists(dictionary.items())}


class KeySplitter:
    """Splits a key into the pulsar that it names and the rest. A name may lack its J or B on either side."""

    def __init__(self, pulsars: Sequence[Pulsar]) -> None:
        self.names = {canonical_name(pulsar.name): pulsar.name for pulsar in pulsars}

    def __call__(self, key: str) -> tuple[str | None, str]:
        bare = canonical_name(key)
        for cut in reversed([index for index, character in enumerate(bare + "_") if character == "_"]):
            if bare[:cut] in self.names:
                return self.names[bare[:cut]], bare[cut + 1 :]
        return None, key


def is_noise_entry(key: str) -> bool:
    """Whether a key looks like a parameter of some noise model."""
    return bool(_PARAMETER_LIKE.search(key) or common_key(key))


def common_key(key: str) -> tuple[str, str] | None:
    """The name of a common process, and one of its parameters."""
    if _COMMON_NAME.fullmatch(key):
        for name in set().union(*map(parameter_names, SPECTRA.values())):
            if unnumbered(key).endswith(f"_{name}"):
                cut = len(unnumbered(key)) - len(name)
                return key[: cut - 1], key[cut:]
    return None


def says_correlated(common_name: str) -> bool:
    return bool(_CORRELATED.fullmatch(common_name))
