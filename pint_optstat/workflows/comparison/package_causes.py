"""Where two timing packages, or two dialects, read the same par file: the terms that they compute differently.

Each such term has a known shape. One is named if fitting that shape takes out much of what is left of the difference.
"""

from typing import NamedTuple

import numpy as np

from ...adapters.tempo2.restating import TEMPO2_DEFAULTS
from ...adapters.timing_files.par_traits import ParTraits
from ...data.units import DAY, REFERENCE_FREQUENCY
from ...engine.design import least_squares, quadratic
from ...noise.weights import solar_wind_delays
from ...support.types import Array
from .matched import MatchedPulsar
from .parameter_causes import loaded_par

_LEAST_GAIN = 2.0  # without a term, the squared misfit must be so many times as large
_ORBIT_HARMONICS = 7  # as many as PINT sums of a Shapiro delay
_MOST_POLAR_MOTION = 4e-8  # seconds; tempo's model of the Earth's rotation leaves it out


class _Term(NamedTuple):
    name: str
    text: str
    columns: Array


def add_package_causes(pair: MatchedPulsar) -> None:
    origins = pair.a.origin, pair.b.origin
    par = loaded_par(origins[0])
    readers = {(origin.timing, origin.tempo_dialect) for origin in origins}
    if par is None or loaded_par(origins[1]) is None or len(readers) == 1:
        return
    traits = ParTraits(par)
    defaults = {
        key: f"the par file lacks {key}, and tempo2's default is {value}"
        for origin in origins
        for note in origin.notes
        if note.code == TEMPO2_DEFAULTS
        for key, value in note.values.items()
    }
    terms = _needed(pair, [*_frequency_terms(pair, traits, defaults), *_orbital_terms(pair, traits)])
    for term, effect in zip(terms, _effects(pair, terms), strict=True):
        pair.explain("parameter", term.name, term.text, effect - effect.mean(), inferred=True)
    rest = pair.post_fit(pair.remainder)
    if not pair.is_notable(rest):
        return
    if _turns_the_earth_as_tempo(pair, traits) and np.std(rest) < _MOST_POLAR_MOTION:
        pair.explain("parameter", "T2CMETHOD", "tempo2 turns the Earth as tempo does, without polar motion", rest)
        return
    for key in defaults.keys() - {"NE_SW"}:  # their shapes are not at hand
        pair.add("parameter", key, defaults[key])


def _turns_the_earth_as_tempo(pair: MatchedPulsar, traits: ParTraits) -> bool:
    as_tempo = traits.imitates_tempo or ("T2CMETHOD" in traits.last and traits.last["T2CMETHOD"].word == "TEMPO")
    return as_tempo and pair.a.origin.timing != pair.b.origin.timing


def _frequency_terms(pair: MatchedPulsar, traits: ParTraits, defaults: dict[str, str]) -> list[_Term]:
    a, b, terms = pair.a, pair.b, []
    if "NE_SW" in defaults and a.sun:
        wind = solar_wind_delays(a) * (REFERENCE_FREQUENCY / a.frequencies) ** 2
        terms.append(_Term("NE_SW", defaults["NE_SW"], wind[:, None]))
    name, text = "DILATEFREQ", "tempo2 dilates the radio frequencies, which moves the dispersion delay"
    if _turns_the_earth_as_tempo(pair, traits):
        name, text = "T2CMETHOD", "under TEMPO, tempo2 has another Doppler shift, which moves the dispersion delay"
    return [*terms, _Term(name, text, (b.frequencies**-2.0 - a.frequencies**-2.0)[:, None])]


def _orbital_terms(pair: MatchedPulsar, traits: ParTraits) -> list[_Term]:
    a, number = pair.a, traits.number_of
    orbits_a_second = number("FB0") or 1 / (DAY * (number("PB") or np.inf))
    if not orbits_a_second:
        return []
    phases = 2 * np.pi * orbits_a_second * (a.times - DAY * (number("T0") or number("TASC") or 0))
    multiples = np.outer(phases, np.arange(1, _ORBIT_HARMONICS + 1))
    waves = np.hstack([np.sin(multiples), np.cos(multiples)])
    drifting = waves[:, [0, 1, _ORBIT_HARMONICS, _ORBIT_HARMONICS + 1]] * quadratic(a.times)[:, 1:2]
    terms = [_Term("BINARY", "the two sides compute this orbit differently", np.hstack([waves, drifting]))]
    columns = dict(zip(a.parameters, a.design_matrix.T, strict=False))
    # A delay that comes before the orbit on one side, and after it on the other, moves the TOA along the orbit.
    rate = columns.get("T0", columns.get("TASC"))
    for prefix, text in (
        ("JUMP", "tempo adds a JUMP to the TOA at the site, before the orbit, and the others add it to the phase"),
        ("FD", "one side takes the FD delay off before the orbit, and the other after it"),
    ):
        own = [column for name, column in columns.items() if name.startswith(prefix)]
        if own and rate is not None:
            terms.append(_Term(prefix, text, np.column_stack(own) * rate[:, None]))
    return terms


def _effects(pair: MatchedPulsar, terms: list[_Term]) -> list[Array]:
    """Each term's seconds, fitted together to what the timing fit leaves of the difference."""
    if not terms:
        return []
    design = pair.whitened_post_fit(np.hstack([term.columns for term in terms]))
    # What the timing fit absorbs is not fixed by the data, and a slight ridge keeps it at zero.
    lengths = np.linalg.norm(np.hstack([term.columns for term in terms]) / pair.a.errors[:, None], axis=0)
    data = np.append(pair.whitened_post_fit(pair.remainder), 0 * lengths)
    values = least_squares(np.vstack([design, 1e-3 * np.diag(lengths)]), data)
    edges = np.cumsum([term.columns.shape[1] for term in terms])[:-1]
    return [term.columns @ own for term, own in zip(terms, np.split(values, edges), strict=True)]


def _needed(pair: MatchedPulsar, terms: list[_Term]) -> list[_Term]:
    """Those without which the misfit is far larger, and notable. The term of most columns is the first to go."""

    def left_by(kept: list[_Term]) -> Array:
        return pair.post_fit(pair.remainder - sum(_effects(pair, kept)))

    def misfit(kept: list[_Term]) -> float:
        return float(np.sum((left_by(kept) / pair.a.errors) ** 2))

    freedom = len(pair.rows_a) - pair.space.shape[1]
    terms = [term for term in terms if 2 * term.columns.shape[1] < freedom]
    for term in sorted(terms, key=lambda term: -term.columns.shape[1]):
        others = [each for each in terms if each is not term]
        if not pair.is_notable(left_by(others)) or misfit(others) < _LEAST_GAIN * misfit(terms):
            terms = others
    return terms
