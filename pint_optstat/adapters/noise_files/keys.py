"""The keys of dictionaries and chains: whose they are, and their values."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...data.identity import canonical_name
from ...data.pulsar import Pulsar, removals_of
from ...noise.spectra.base import SPECTRA, parameter_names
from ...support.errors import Note, left_out, require

OURS = "pint_optstat_"
# What samplers store beside the parameters.
BOOKKEEPING = re.compile(
    r"(ln|log)_?(post|like|prob|prior)\w*|log_?[lp]|lp|\w*accept\w*|chain|draw|index|nmodel|iter(ation)?|step|sample"
    r"|walker|diverging|(potential_)?energy|n(um)?_steps|step_size|tree_depth|Unnamed: 0|__index_level_0__"
)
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


def usual_key(key: str) -> str:
    """A key as enterprise writes it.

    discovery writes log10_rho[0] for one value of a free spectrum and log10_rho(5) for all five, and the MeerKAT
    array's scripts repeat the name of n_earth.
    """
    key = re.sub(r"\[(\d+)\]$", r"_\1", re.sub(r"\(\d+\)(?=$|\[)", "", key))
    return key.replace("n_earth_n_earth", "n_earth")


def spread_lists(pairs: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    """Keys in their usual spelling, with a list of a free spectrum's values as one numbered key each."""
    for written, value in pairs:
        key, value = usual_key(written), value.tolist() if hasattr(value, "tolist") else value
        if "log10_rho" in key and isinstance(value, list | tuple):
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


class SortedKeys(NamedTuple):
    """The keys of a dictionary or a chain, by what they belong to. Each inner mapping leads to the whole key."""

    by_pulsar: dict[str, dict[str, str]]  # by pulsar, and then by the rest of the key
    commons: dict[str, dict[str, str]]  # by the name of a common process, and then by parameter
    bare: list[str]  # those that name neither
    other_pulsars: list[str]  # the names of pulsars that are not loaded
    twins: list[tuple[str, str]]  # pairs of keys that are two spellings of one parameter


def sort_keys(keys: Iterable[str], pulsars: Sequence[Pulsar]) -> SortedKeys:
    """Sort keys by owner. What a sampler stores beside its parameters is passed over."""
    found, split = SortedKeys({}, {}, [], [], []), KeySplitter(pulsars)

    def file_under(group: dict[str, str], name: str, key: str) -> None:
        if group.setdefault(name, key) != key:
            found.twins.append((group[name], key))

    for key in keys:
        pulsar, rest = split(key)
        if pulsar is not None:
            file_under(found.by_pulsar.setdefault(pulsar, {}), rest, key)
        elif common := common_key(key):
            file_under(found.commons.setdefault(common[0], {}), common[1], key)
        elif other := PULSAR_NAME.match(key):
            found.other_pulsars.append(other[0])
        elif not BOOKKEEPING.fullmatch(key):
            found.bare.append(key)
    cut = {canonical_name(name) for removal in removals_of(pulsars) for name in removal.pulsars}
    others = [name for name in dict.fromkeys(found.other_pulsars) if canonical_name(name) not in cut]
    return found._replace(commons=_merged_commons(found.commons), other_pulsars=others)


def _merged_commons(commons: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
    """Names that share no parameter, such as those of gwb_log10_A and gw_gamma, are one process."""
    parameters = [name for each in commons.values() for name in each]
    if not commons or len(set(parameters)) < len(parameters):
        return commons
    return {max(commons, key=len): {name: key for each in commons.values() for name, key in each.items()}}


def uncorrelated_common(commons: Mapping[str, Mapping[str, str]], source: str) -> tuple[str, list[Note]]:
    """Which of these common processes goes into P, and a note for each key of the others.

    Beside a process whose name says that it is correlated, that is the other one. Two of a kind are refused.
    """
    name, *others = sorted(commons, key=says_correlated)
    for other in others:
        require(
            says_correlated(other) and not says_correlated(name),
            f"{source}: {other} is a second common process, beside {name}; keep one",
        )
    reason = f"it is of a second common process, and only {name} is used"
    return name, [left_out_note(key, reason) for other in others for key in commons[other].values()]


def left_out_note(key: str, reason: str = "it is not modelled", pulsar: str = "") -> Note:
    """The one way to say that a key of a dictionary or a chain is not used. Each such note withholds the verdict."""
    return left_out(pulsar, f"noise key {key} is left out, as {reason}", f"noise key left out, as {reason}", key)


def is_noise_entry(key: str) -> bool:
    """Whether a key looks like a parameter of some noise model."""
    return bool(_PARAMETER_LIKE.search(key) or _COMMON_NAME.fullmatch(key))


def spectral_parameters() -> set[str]:
    """The names that the parameters of any spectrum have, without a free spectrum's numbers."""
    return set().union(*map(parameter_names, SPECTRA.values()))


def common_key(key: str) -> tuple[str, str] | None:
    """The name of a common process, and one of its parameters.

    enterprise_warp puts the pattern after the parameter: gw_log10_A_hd is the log10_A of gw_hd.
    """
    if not _COMMON_NAME.fullmatch(key):
        return None
    names = "|".join(sorted(spectral_parameters()))
    if last := re.fullmatch(rf"(.+)_((?:{names})(?:_\d+)?)", key):
        return last[1], last[2]
    if inside := re.fullmatch(rf"(.+?)_({names})((?:_[A-Za-z]+)+)(_\d+)?", key):
        return inside[1] + inside[3], inside[2] + (inside[4] or "")
    return None


def says_correlated(common_name: str) -> bool:
    return bool(_CORRELATED.fullmatch(common_name))
