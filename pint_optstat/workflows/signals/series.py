"""Any delay in one pulsar, from a table of MJD and seconds."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...adapters.text_files.lines import file_hash
from ...adapters.text_files.tables import read_series_table
from ...adapters.text_files.toml_files import TEXT
from ...data.units import DAY
from ...support.errors import Note, require
from .kind import Drawn, Scene, Signal

# A table that was made at the TOAs may have the site's dates, which are minutes from the barycentre's.
_MARGIN_DAYS = 0.01


class SeriesSignal(Signal):
    """Straight lines between the rows, and zero outside them."""

    kind = "series"
    keys = {"pulsar": TEXT, "file": TEXT}
    needed = tuple(keys)
    paths = ("file",)
    gravitational = False

    def read(self) -> None:
        self.mjds, self.seconds = read_series_table(Path(self.stated["file"]))
        self.files = {self.stated["file"]: file_hash(self.stated["file"])}

    def draw(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn:
        pulsar = self.pulsar_named(values["pulsar"], scene)
        mjds, covered = pulsar.times / DAY, f"MJD {self.mjds[0]:.1f} to {self.mjds[-1]:.1f}"
        inside = (mjds >= self.mjds[0] - _MARGIN_DAYS) & (mjds <= self.mjds[-1] + _MARGIN_DAYS)
        require(inside.any(), f"{values['file']} covers {covered}, where {pulsar.name} has no TOA; check its dates")
        text = f"{np.sum(~inside)} TOAs lie outside the series of {Path(values['file']).name} ({covered}), and get none"
        notes = [] if inside.all() else [Note("warning", pulsar.name, text, "option")]
        return Drawn({pulsar.name: np.interp(mjds, self.mjds, self.seconds) * inside}, notes=notes)
