"""A chain in the forms that la_forge and ceffyl read."""

import io
from collections.abc import Sequence

import numpy as np

from ... import __version__
from ...data.units import DEFAULT_RED_MODES
from ...inference.chain import Chain
from ...noise.bases import fourier_basis
from ...support.errors import import_extra, require
from ...support.storage import json_text
from ...support.types import Array
from .formats import HEADER_IN_A_CORE, chain_header

CEFFYL_NAMES = ("density.npy", "log10rhogrid.npy", "freqs.npy", "log10rholabels.txt", "pulsar_list.txt")
_GRID_POINTS = 2000
_LOG_FLOOR = -36.0
_NEIGHBOURS = 0.05  # the share of draws over which a kernel's width is judged


def core_bytes(chain: Chain) -> bytes:
    """la_forge takes the last four columns for PTMCMC's own: ln posterior, ln L and two acceptance rates."""
    h5py, unknown = import_extra("h5py", "hdf5", "a la_forge core"), np.zeros(len(chain))
    stored = [unknown if each is None else each for each in (chain.log_posteriors, chain.log_likelihoods)]
    record = chain.sampler
    names = [*chain.columns, "lnpost", "lnlike", "chain_accept", "pt_chain_accept"]
    with h5py.File(stream := io.BytesIO(), "w") as core:
        core.create_dataset("params", data=names, dtype=h5py.string_dtype())
        core["chain"] = np.column_stack([*chain.columns.values(), *stored, unknown, unknown])
        core["metadata/burn"], core["metadata/label"] = 0, f"pint_optstat {__version__}"
        if record.span:  # la_forge draws a free spectrum at these
            modes = record.common_modes if "gw_log10_rho_0" in chain.columns else record.red_modes
            core["rn_freqs"] = fourier_basis(modes or DEFAULT_RED_MODES, record.span).frequencies
        if chain.is_ours:
            core[HEADER_IN_A_CORE] = json_text(chain_header(chain))
    return stream.getvalue()


def log_density(draws: Array, grid: Array) -> Array:
    """Of one bin's log10 ρ, on an even grid that spans its prior, and reflected at both ends.

    A bin often has a narrow peak beside a long plateau, so each draw's kernel is as wide as its neighbours are sparse.
    """
    ranked, reach = np.sort(draws), max(round(_NEIGHBOURS * len(draws)), 1)
    mirrored = np.concatenate([2 * grid[0] - ranked[::-1], ranked, 2 * grid[-1] - ranked[::-1]])
    places = len(ranked) + np.arange(len(ranked))
    widths = ((mirrored[places + reach] - mirrored[places - reach]) / 2).clip(2 * (grid[1] - grid[0]))
    widths = np.minimum(widths, 1.06 * ranked.std() * len(ranked) ** -0.2 + 2 * (grid[1] - grid[0]))
    density = np.zeros(len(grid))
    for part in np.array_split(np.arange(len(ranked)), 1 + len(ranked) // 500):
        for centres in (ranked[part], 2 * grid[0] - ranked[part], 2 * grid[-1] - ranked[part]):
            density += np.exp(-(((grid[:, None] - centres) / widths[part]) ** 2) / 2) @ (1 / widths[part])
    return np.log((density / np.trapezoid(density, grid)).clip(np.exp(_LOG_FLOOR)))


def ceffyl_files(frequencies: Array, log10_rho: Array, prior: Sequence[float]) -> dict[str, bytes]:
    """`log10_rho` is by draw and frequency, under a uniform prior with these bounds."""
    grid = np.linspace(prior[0], prior[1], _GRID_POINTS)
    arrays = (np.array([[log_density(draws, grid) for draws in np.transpose(log10_rho)]]), grid, np.array(frequencies))
    contents = []
    for array in arrays:
        np.save(stream := io.BytesIO(), array)
        contents.append(stream.getvalue())
    labels = "".join(f"log10_rho_{index}\n" for index in range(len(frequencies)))
    return dict(zip(CEFFYL_NAMES, [*contents, labels.encode(), b"freespec\n"], strict=True))


def shared_uniform_prior(priors: Sequence[object]) -> Sequence[float] | None:
    """The bounds, if all these described priors are one and the same uniform one, as ceffyl takes for granted."""
    first = priors[0]
    return first if isinstance(first, list | tuple) and all(each == first for each in priors) else None


def ceffyl_files_of(chain: Chain) -> dict[str, bytes]:
    record = chain.sampler
    columns = [f"gw_log10_rho_{index}" for index in range(record.common_modes or 0)]
    require(
        record.span and columns and all(each in chain.columns for each in columns),
        "ceffyl takes a free spectrum; sample one with `common_spectrum='free'`",
    )
    prior = shared_uniform_prior([record.column_priors.get(each) for each in columns])
    require(prior, "ceffyl takes one uniform prior for every log10 rho; sample under such a `prior`")
    assert prior and record.span
    frequencies = fourier_basis(len(columns), record.span).frequencies
    return ceffyl_files(frequencies, np.column_stack([chain[each] for each in columns]), prior)
