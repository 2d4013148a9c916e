"""A list of signals, from a TOML file or from Python, and one realisation of it."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...adapters.text_files.binary_tables import BinarySource, load_binaries
from ...adapters.text_files.toml_files import TABLES, check_table, is_number, read_toml
from ...simulation.background import Background
from ...simulation.binaries import Binaries
from ...support.errors import Note, require
from ...support.seeds import stream
from ...support.storage import check_version, plain
from ...support.types import Array, PathLike
from .background import BackgroundSignal, GivenBackground
from .binaries import BinariesSignal, GivenBinaries
from .glitch import GlitchSignal
from .kind import Drawn, Scene, Signal
from .memory import MemorySignal
from .noise import NoiseSignal
from .population import PopulationSignal
from .series import SeriesSignal
from .waveform import WaveformSignal

KINDS: dict[str, type[Signal]] = {
    each.kind: each
    for each in (
        BackgroundSignal,
        BinariesSignal,
        PopulationSignal,
        MemorySignal,
        NoiseSignal,
        GlitchSignal,
        SeriesSignal,
        WaveformSignal,
    )
}


class Seeds(NamedTuple):
    """Which data set this is. The `generation` counts the injections of the same seed that the data already hold."""

    seed: int
    realisation: int = 1
    generation: int = 0

    def of_signal(self, name: str) -> int:
        """The first background of a first injection takes the seed itself, as `background_series` would."""
        return self.of_noise() if name == "background" else self._derived("signal", name)

    def of_noise(self) -> int:
        return self.seed if (self.realisation, self.generation) == (1, 0) else self._derived("data set")

    def _derived(self, *purpose: str) -> int:
        return int(stream(self.seed, *purpose, self.realisation, self.generation).integers(2**63))


class Realised(NamedTuple):
    """Each signal's series by its name, and what a record says of it."""

    series: dict[str, dict[str, Array]]
    records: list[dict[str, Any]]
    notes: list[Note]
    dms: dict[str, Array]  # what they add together to each pulsar's wideband DM measurements

    def total(self, scene: Scene) -> dict[str, Array]:
        return summed(self.series.values(), scene)

    def with_dms(self, totals: Mapping[str, Array]) -> dict[str, Array]:
        """From seconds at each pulsar's TOAs, its whole data: those, and then the wideband DMs."""
        return {name: np.append(seconds, self.dms[name]) for name, seconds in totals.items()}


def summed(series: Iterable[Mapping[str, Array]], scene: Scene) -> dict[str, Array]:
    totals = {pulsar.name: np.zeros(len(pulsar.times)) for pulsar in scene.pulsars}
    for each in series:
        for name, seconds in each.items():
            totals[name] += seconds
    return totals


@dataclass
class SignalList:
    """Signals by name. A signal's random numbers depend on the seed and on its name alone."""

    signals: dict[str, Signal]
    _settled: dict[str, tuple[object, Drawn]] = field(default_factory=dict)  # those that are the same every time

    def __len__(self) -> int:
        return len(self.signals)

    @property
    def files(self) -> dict[str, str]:
        return {path: digest for each in self.signals.values() for path, digest in each.files.items()}

    @property
    def is_random(self) -> bool:
        return any(each.is_random for each in self.signals.values())

    def realise(self, scene: Scene, seeds: Seeds) -> Realised:
        dms = {pulsar.name: np.zeros(len(pulsar.data) - len(pulsar.times)) for pulsar in scene.pulsars}
        realised = Realised({}, [], [], dms)
        for name, signal in self.signals.items():
            values = signal.values(seeds.of_signal(name))
            drawn = self._drawn(name, values, scene, seeds)
            realised.series[name] = drawn.series
            realised.notes.extend(drawn.notes)
            for pulsar, added in drawn.dms.items():
                dms[pulsar] += added
            rms = {pulsar: float(seconds.std()) for pulsar, seconds in sorted(drawn.series.items())}
            head = {"name": name, "kind": signal.kind, "gravitational": signal.gravitational}
            realised.records.append({**head, "stated": signal.stated, "values": values, "rms": rms, **drawn.details})
        return realised

    def without_correlations(self, scene: Scene, seeds: Seeds, realised: Realised) -> dict[str, Array]:
        """The total, with each background's power but none of its correlations."""
        series = dict(realised.series)
        for name, signal in self.signals.items():
            seed = seeds.of_signal(name)
            if uncorrelated := signal.without_correlations(signal.values(seed), scene, seed):
                series[name] = uncorrelated.series
        return summed(series.values(), scene)

    def strains(self, scene: Scene, seeds: Seeds) -> list[tuple[Array, Array]]:
        """Frequencies and h_c, for each signal that has a spectrum."""
        found = (each.strain(each.values(seeds.of_signal(name)), scene) for name, each in self.signals.items())
        return [each for each in found if each]

    def _drawn(self, name: str, values: Mapping[str, Any], scene: Scene, seeds: Seeds) -> Drawn:
        if name in self._settled and self._settled[name][0] is scene.pulsars:
            return self._settled[name][1]
        drawn = self.signals[name].draw(values, scene, seeds.of_signal(name))
        if not self.signals[name].is_random:
            self._settled[name] = scene.pulsars, drawn
        return drawn


SignalSource = PathLike | SignalList | Mapping[str, Any] | Iterable[Mapping[str, Any] | Background | Binaries]
"""A signals file, or a list whose entries are dictionaries of that file's keys, backgrounds or binaries."""


def load_signals(
    source: SignalSource | None, background: Background | None = None, binaries: BinarySource | None = None
) -> SignalList:
    """The `background` and the `binaries` come first."""
    given: list[Any] = [] if background is None else [background]
    given += [] if binaries is None else [load_binaries(binaries)]
    signals = [_signal(each, "", Path()) for each in given]
    if isinstance(source, SignalList):
        signals += source.signals.values()
    elif isinstance(source, str | os.PathLike):
        signals += _read(Path(source).expanduser())
    elif source is not None:
        entries = [source] if isinstance(source, Mapping | Background | Binaries) else source
        signals += [_signal(each, f"signal {number}", Path()) for number, each in enumerate(entries, 1)]
    return SignalList(_by_name(signals))


def _read(path: Path) -> list[Signal]:
    document, _ = read_toml(path)
    check_table(document, {"signal": TABLES, "format_version": (is_number, "1")}, ("signal",), str(path))
    check_version(document.get("format_version", 1), "signals", path)
    require(document["signal"], f"{path} lists no signal; add a [[signal]] table")
    return [
        _signal(table, f"{path}: [[signal]] number {number}", path.parent)
        for number, table in enumerate(document["signal"], 1)
    ]


def _signal(entry: Any, where: str, folder: Path) -> Signal:
    if isinstance(entry, Background):
        return GivenBackground(entry)
    if isinstance(entry, Binaries):
        return GivenBinaries(entry)
    require(isinstance(entry, Mapping), f"{where} is a {type(entry).__name__}; give a dictionary with a kind")
    table = plain(entry)
    kind = table.get("kind")
    stated = "it has no kind" if kind is None else f"its kind is {str(kind)[:40]!r}"
    require(isinstance(kind, str) and kind in KINDS, f"{where}: {stated}; choose from {', '.join(KINDS)}")
    if "polarization" in table and "polarisation" not in table:
        table["polarisation"] = table.pop("polarization")
    return KINDS[kind](table, where, folder)


def _by_name(signals: Sequence[Signal]) -> dict[str, Signal]:
    """One without a name is called by its kind, and the next of that kind background-2, and so on."""
    named, unnamed = dict[str, Signal](), Counter[str]()
    for signal in signals:
        unnamed[signal.kind] += "name" not in signal.stated
        name = signal.stated.get("name", signal.kind + (f"-{count}" if (count := unnamed[signal.kind]) > 1 else ""))
        require(re.fullmatch(r"[\w .+-]{1,60}", name), f"{signal.where}: its name may hold letters, digits and . + - _")
        require(name not in named, f"{signal.where}: another signal is called {name}; give each a name of its own")
        named[name] = signal
    return named
