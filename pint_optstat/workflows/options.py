"""The options of an analysis. Each is declared here alone, with its default and what the command line says of it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from ..statistics.part import Option

if TYPE_CHECKING:  # `--help` reads this module, and must not wait for numpy
    from ..adapters.chains.files import ChainSource
    from ..adapters.noise_files.sources import NoiseSource
    from ..data.patterns import Pattern
    from ..noise.stated_priors import PriorSource
    from ..support.types import PathLike


def _option(kind: Any, metavar: str, help: str, default: Any = None) -> Any:
    return field(default=default, metadata={"option": Option("", kind, help, default, metavar)})


def _switch(help: str) -> Any:
    return _option("switch", "", help, False)


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    """`Analysis` tells what else each may be in Python."""

    noise: NoiseSource = _option(
        "sources", "SOURCE", "par, none, fit, auto, or a noise file or folder; several are merged in order", "par"
    )
    noise_model: PathLike | None = _option(
        "text",
        "NAME",
        "what a dictionary's keys mean: enterprise, ppta-dr3, epta-dr2 or a TOML file (default: by its keys)",
    )
    amplitude: float | None = _option(
        "real", "A", "of the common process inside each P (default: the noise file's, else the most likely)"
    )
    gamma: float | None = _option("real", "G", "spectral index (default: the noise file's gw_gamma, else 13/3)")
    modes: int | None = _option("size", "N", "Fourier modes of the common process (default: the exact kernel)")
    red_modes: int | None = _option("size", "N", "Fourier modes of a dictionary's or fit's red noise (default: 30)")
    span: float | None = _option("years", "YEARS", "T of the Fourier modes (default: the array's span)")
    pattern: Pattern = _option("text", "NAME", "hd, monopole, dipole, scalar_transverse or legendreN", "hd")
    exact_red: bool = _switch("put red noise on the exact kernel too")
    free_gamma: bool = _switch("fit or sample the common spectral index too")
    dm_noise: bool = _switch("fit DM noise too")
    prior: PriorSource | None = _option(
        "texts",
        "NAME=LOW,HIGH",
        "a uniform prior for the chain's columns of this name, with * for any text; a fit keeps within it",
    )
    sample_white: bool = _switch("sample the white noise too, which takes far longer")
    correlated: bool = _switch("sample the model with the pattern's correlations too")
    common_spectrum: str | None = _option(
        "text",
        "NAME",
        "of the sampled common process: free, turnover, corner, broken, running or power_law (the default)",
    )
    chain: ChainSource | None = _option(
        "text", "PATH", "our chain, a PTMCMC folder, a feather or npz table, or a la_forge core"
    )
    draws: int | None = _option("size", "N", "thin the chain to N draws; without a chain, sample them")
    burn: float | None = _option("real", "B", "drop this fraction, or number, of the chain's first rows")
    nmodel: int | None = _option("count", "K", "use the rows of model K in a model-selection chain")
    bayesephem: PathLike | None = _option(
        "text", "SET", "enterprise's tables for a chain's orbital elements, by name or path"
    )
    seed: int = _option("seed", "S", "of every random draw", 0)
    population: bool = _switch("draw the pulsars' red noise from a normal population, whose shape is sampled too")
    require: str | Collection[str] = _option(
        "texts", "PULSAR=TERM", "with auto, keep this term whatever the data say; * is any text", ()
    )
    forbid: str | Collection[str] = _option("texts", "PULSAR=TERM", "with auto, never use this term", ())
    scheduler: str | None = _option("text", "ADDRESS", "fit, search and sample on this Dask scheduler's workers")
    # The command line has these among its loading options, or sets them itself.
    checkpoint: PathLike | None = None
    waive: Collection[str] = ()
    jobs: int | None = None


NAMES: tuple[str, ...] = tuple(each.name for each in fields(AnalysisOptions))
NOISE_OPTIONS: tuple[str, ...] = (
    "noise_model",
    "amplitude",
    "gamma",
    "modes",
    "red_modes",
    "span",
    "exact_red",
    "free_gamma",
    "dm_noise",
    "prior",
    "require",
    "forbid",
    "scheduler",
)
"""Beside `noise` itself, those that choose a fixed noise model."""
SAMPLER_OPTIONS = (
    "red_modes",
    "span",
    "seed",
    "jobs",
    "checkpoint",
    "sample_white",
    "pattern",
    "common_spectrum",
    "population",
)
"""Those that go to the sampler as they are."""
OPTIONS: dict[str, Option] = {
    each.name: each.metadata["option"]._replace(name=each.name) for each in fields(AnalysisOptions) if each.metadata
}
