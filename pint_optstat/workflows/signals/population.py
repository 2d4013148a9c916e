"""A weighted population of binaries: the loudest one by one, and the rest as a Gaussian background."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...adapters.text_files.binary_tables import load_binaries, read_population
from ...adapters.text_files.toml_files import TEXT
from ...data.pulsar import time_range
from ...simulation.population import LOUDEST, expected_strain, realise_population
from ...support.types import Array
from .binaries import PULSAR_DISTANCE
from .kind import Drawn, Scene, Signal


class PopulationSignal(Signal):
    kind = "population"
    keys = {
        "file": TEXT,
        "loudest": (lambda value: type(value) is int and 0 <= value <= 10**5, "a whole number from 0 to 100,000"),
        "pulsar_distance": PULSAR_DISTANCE,
    }
    needed = paths = ("file",)
    is_random = True

    def read(self) -> None:
        self.rows = read_population(Path(self.stated["file"]))
        self.files, self._expected = dict(self.rows.files), dict[float, tuple[Array, Array]]()

    def strain(self, values: Mapping[str, Any], scene: Scene) -> tuple[Array, Array]:
        span = time_range(scene.pulsars)[1]
        if span not in self._expected:
            self._expected[span] = expected_strain(self.rows, span)
        return self._expected[span]

    def draw(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn:
        population = realise_population(self.rows, scene.pulsars, values.get("loudest", LOUDEST), seed)
        notes = list(self.rows.notes)
        if len(population.loudest):
            loudest = load_binaries(population.loudest, pulsar_distance=values.get("pulsar_distance"))
            population = population._replace(loudest=loudest)
            notes += loudest.distances(scene.pulsars)[1]
        return Drawn(population.series(scene.pulsars, seed, scene.jobs), population.describe(), notes)

    def without_correlations(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn:
        population = realise_population(self.rows, scene.pulsars, 0, seed)
        return Drawn(population.series(scene.pulsars, seed, scene.jobs, pattern="uncorrelated"))
