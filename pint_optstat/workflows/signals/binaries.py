"""Circular binaries from a list, each at its stated place."""

from collections.abc import Mapping
from typing import Any

from ...adapters.text_files.binary_tables import load_binaries
from ...adapters.text_files.toml_files import TEXT, Check, is_number
from ...simulation.binaries import Binaries
from .kind import DATE, SWITCH, Drawn, Scene, Signal

PULSAR_DISTANCE: Check = (
    lambda value: is_number(value) or (isinstance(value, dict) and all(map(is_number, value.values()))),
    "kpc, for all pulsars or as a table by name",
)


class BinariesSignal(Signal):
    kind = "binaries"
    keys = {"file": TEXT, "epoch": DATE, "pulsar_distance": PULSAR_DISTANCE, "pulsar_term": SWITCH}
    needed = paths = ("file",)

    def read(self) -> None:
        self.listed = load_binaries(self.stated["file"])
        self.files = dict(self.listed.files)

    def draw(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn:
        binaries = load_binaries(self.listed, **{key: value for key, value in values.items() if key != "file"})
        return Drawn(
            binaries.series(scene.pulsars, jobs=scene.jobs),
            {"binaries": binaries.describe(scene.pulsars)},
            [*binaries.notes, *binaries.distances(scene.pulsars)[1]],
        )


class GivenBinaries(BinariesSignal):
    """Those from Python or from the command line's flags."""

    def __init__(self, binaries: Binaries) -> None:
        self.listed, self.where, self.files, self.stated = binaries, binaries.source, dict(binaries.files), {}
