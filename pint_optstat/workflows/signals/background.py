"""A Gaussian background: a power law or a table, isotropic or not."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...adapters.text_files.lines import file_hash
from ...adapters.text_files.tables import read_sky_map, read_spectrum_table
from ...adapters.text_files.toml_files import TEXT, is_number, one_of
from ...data.pulsar import time_range
from ...simulation.background import DEFAULT_HUBBLE, SPECTRUM_KINDS, Background
from ...simulation.synthesis import background_series
from ...simulation.table_ends import table_end_notes
from ...support.errors import InputError, require
from ...support.types import Array
from .kind import PARAMETERS, SPECTRUM_CYCLES, SWITCH, Drawn, Scene, Signal, number


class BackgroundSignal(Signal):
    kind = "background"
    keys = {
        "amplitude": number(0, 1e-6),
        "omega": number(0, 1e6),
        "spectrum": TEXT,
        "shape": TEXT,
        "parameters": PARAMETERS,
        "gamma": number(1, 7),
        "alpha": number(-2, 1),
        "spectrum_kind": one_of(*SPECTRUM_KINDS),
        "spectrum_bins": SWITCH,
        "hubble": number(10, 1000, "km/s/Mpc"),
        "pattern": TEXT,
        "point_source": (
            lambda value: isinstance(value, list) and len(value) == 2 and all(map(is_number, value)),
            "[RA, DEC] in degrees",
        ),
        "sky_power": TEXT,
        "anisotropic_share": number(0, 1),
    }
    amplitudes = ("amplitude", "omega")
    paths = ("spectrum", "sky_power")
    is_random = True
    _NEEDS_ONE_OF = {
        "gamma": ("amplitude", "omega"),
        "alpha": ("amplitude", "omega"),
        "spectrum_kind": ("spectrum",),
        "spectrum_bins": ("spectrum",),
        "parameters": ("shape",),
        "hubble": ("omega", "spectrum"),
        "anisotropic_share": ("point_source", "sky_power"),
    }

    def read(self) -> None:
        stated, where = self.stated, self.where
        sizes = [key for key in ("amplitude", "omega", "spectrum", "shape") if key in stated]
        require(
            len(sizes) == 1, f"{where}: a background has one of amplitude, omega, spectrum and shape; give just one"
        )
        require(
            not {"point_source", "sky_power"} <= stated.keys(), f"{where}: give point_source or sky_power, not both"
        )
        for key, needs in self._NEEDS_ONE_OF.items():
            require(
                key not in stated or stated.keys() & set(needs),
                f"{where}: {key} has no effect without {' or '.join(needs)}; remove it",
            )
        self._table = read_spectrum_table(Path(stated["spectrum"])) if "spectrum" in stated else None
        self._map = read_sky_map(Path(stated["sky_power"])) if "sky_power" in stated else None
        self.files = {stated[key]: file_hash(stated[key]) for key in self.paths if key in stated}
        try:
            self.background(self.values(0))
        except InputError as error:
            raise InputError(f"{where}: {error}") from None

    def background(self, values: Mapping[str, Any]) -> Background:
        shape = {key: values[key] for key in ("gamma", "alpha", "pattern") if key in values}
        hubble, share = values.get("hubble", DEFAULT_HUBBLE), values.get("anisotropic_share", 1.0)
        if self._table:
            kind, bins = values.get("spectrum_kind", "strain"), values.get("spectrum_bins", False)
            isotropic = Background.from_table(*self._table, kind=kind, hubble=hubble, bins=bins, **shape)
        elif "shape" in values:
            isotropic = Background.from_spectrum(values["shape"], values.get("parameters", {}), **shape)
        elif "omega" in values:
            isotropic = Background.from_omega(values["omega"], hubble=hubble, **shape)
        else:
            isotropic = Background.power_law(values["amplitude"], **shape)
        if "point_source" in values:
            return isotropic.from_source(*map(math.radians, values["point_source"]), share=share)
        return isotropic.from_sky_map(self._map, share=share) if self._map else isotropic

    def strain(self, values: Mapping[str, Any], scene: Scene) -> tuple[Array, Array]:
        frequencies = SPECTRUM_CYCLES / time_range(scene.pulsars)[1]
        return frequencies, np.sqrt(12 * np.pi**2 * frequencies**3 * self.background(values).spectrum(frequencies))

    def draw(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn:
        background = self.background(values)
        series, (frequencies, strain) = (
            background_series(scene.pulsars, background, seed=seed),
            self.strain(values, scene),
        )
        details = {"background": background.describe(), "frequency": frequencies, "characteristic_strain": strain}
        return Drawn(series, details, table_end_notes(background, scene.pulsars))

    def without_correlations(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn:
        uncorrelated = replace(self.background(values), pattern="uncorrelated", sky=None)
        return Drawn(background_series(scene.pulsars, uncorrelated, seed=seed))


class GivenBackground(BackgroundSignal):
    """One from Python or from the command line's flags."""

    def __init__(self, background: Background) -> None:
        self.given, self.where, self.files, self.stated = background, "the background", {}, {}

    def background(self, values: Mapping[str, Any]) -> Background:
        return self.given
