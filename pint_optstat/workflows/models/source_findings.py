"""What the draws of a binary say: where it is, which pulsars carry it, whether to doubt it, and how near the truth."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...adapters.text_files.binary_tables import load_binaries
from ...data import sky
from ...data.units import DAY, YEAR
from ...engine.design import post_fit
from ...inference.chain import spread_rows
from ...inference.evidence.dropout import dropout_factors
from ...inference.evidence.links import Link
from ...inference.sampling.diagnostics import mixing_faults
from ...inference.source.prior import Source, strain_at_one_mpc
from ...inference.source.sampler import WATCHED, SourceDraws, SourceSearch
from ...inference.source.waveform import SHARPEST_RESOLVED, drawn_waveforms
from ...support.errors import Note, require
from ...support.seeds import stream
from ...support.storage import INJECTION_RECORD, read_json
from ...support.types import Array, PathLike
from .fit_check import posing_red_noise_notes, posing_tail_notes

_WORTH_A_DOUBT, _NO_EVIDENCE = np.log([10, 3])  # Bayes factors
_PULSARS_DRAWN, _NEIGHBOURS = 3, 8
_WHOLE_SKY = 4 * np.pi * np.degrees(1) ** 2


def findings(
    search: SourceSearch, draws: SourceDraws, factors: Sequence[Link], hd: Link | None
) -> tuple[dict[str, Any], list[Note]]:
    """`factors` are the binary's over the uncorrelated model, and then over any correlated one."""
    source, pulsars, gains = (
        search.prior.source(draws.rows.points),
        search.noise.posterior.pulsars,
        draws.rows.gains.mean(axis=0),
    )
    dropout = dropout_factors(draws.every.gains)[0]
    entries = {
        "bayes_factor": _factor(factors[-1]),
        "correlated": hd is not None,
        "posterior": source._asdict(),
        "effective_sample_size": dict(zip(WATCHED, draws.sizes.tolist(), strict=True)),
        "sky_area": _sky_area(sky.directions(source.ra, source.dec)),
        "evidence": [
            {"pulsar": pulsars[at].name, "log_likelihood_gain": gains[at], "log10_dropout": dropout[at] / np.log(10)}
            for at in np.argsort(-gains)
        ],
        "waveforms": _waveforms(search, draws, np.argsort(-gains)[:_PULSARS_DRAWN]),
    }
    if hd is not None:
        rivals = {"uncorrelated": Link(0.0, 0.0), "binary": factors[0], "hd": hd, "hd+binary": hd.then(factors[1])}
        entries["rivals"] = {name: _factor(each) for name, each in rivals.items()}
    faults = mixing_faults(list(WATCHED), draws.sizes, draws.r_hats, "the binary's chains")
    notes = [Note("warning", "", f"{each}; ask for more `draws`", "chain") for each in faults]
    text = "its files give no distance, so 1 +- 0.2 kpc is taken"
    notes += [Note("info", each.name, text) for each in pulsars if not each.origin.distance]
    notes += [Note("info", "", "the sampling was resumed from an interrupted run")] * draws.resumed
    if factors[-1].log_factor > _WORTH_A_DOUBT:
        notes += _doubts(search, float(np.median(source.frequency)), gains, factors[-1].log_factor - dropout)
    return entries, notes


def _doubts(search: SourceSearch, frequency: float, gains: Array, without_each: Array) -> list[Note]:
    """Of a source that the data prefer.

    `gains` are what it adds to each pulsar's ln L, and `without_each` is ln of its Bayes factor without that pulsar.
    """
    posterior, texts = search.noise.posterior, []
    loudest = posterior.pulsars[int(gains.argmax())].name
    is_mostly_in_one = gains.max() > gains.sum() / 2
    if is_mostly_in_one and without_each[gains.argmax()] < _NO_EVIDENCE:
        texts.append(f"the other pulsars show no source without {loudest}, so it may be that pulsar's noise")
    if abs(frequency - 1 / YEAR) < 1 / search.geometry.span:
        texts.append("the source lies at one cycle a year, where errors of the timing model do")
    if gains.max() > 2 * SHARPEST_RESOLVED:  # the pulsar term brings about half of it
        texts.append(f"the source is too loud in {loudest} for the grids of its pulsar term, so the errors are rough")
    usual_noise = np.median(search.noise.quiet, axis=0)
    return [
        *(Note("warning", "", text, "misfit") for text in texts),
        *posing_tail_notes(posterior, usual_noise, frequency),
        *posing_red_noise_notes(posterior, usual_noise, frequency, gains),
    ]


def _factor(link: Link) -> dict[str, Any]:
    value = float(np.exp(min(link.log_factor, 700)))
    return {"value": value, "error": value * link.error, "log10": link.log_factor / np.log(10), "bound": link.bound}


def _sky_area(directions: Array) -> float:
    """Square degrees that hold 90% of the draws. Each has a share of the cap that reaches to its nearest neighbours."""
    cosines = np.sort(directions[spread_rows(len(directions), 2000)] @ directions.T, axis=1)[:, -1 - _NEIGHBOURS]
    shares = np.sort((1 - cosines).clip(0) / 2 / _NEIGHBOURS) * len(directions) / len(cosines)
    return float(min(shares[: round(0.9 * len(shares))].sum(), 0.9) * _WHOLE_SKY)


def _waveforms(search: SourceSearch, draws: SourceDraws, chosen: Array) -> list[dict[str, Any]]:
    """The likeliest draw's, and the residuals; both after the timing fit, and averaged by day."""
    best, rng, rows = draws.rows.gains.sum(axis=1).argmax(), stream(search.seed, "waveform"), []
    whitening = search.whitening(draws.rows.states[best], search.noise.no_waveforms, rng)
    source = search.prior.source(draws.rows.points[[best]])
    at_nodes = drawn_waveforms(search.geometry, whitening, source, rng)
    for index in chosen:
        pulsar = search.noise.posterior.pulsars[index]
        days, day_of = np.unique(pulsar.times // DAY, return_inverse=True)
        weights, series = (
            pulsar.errors**-2.0,
            {"residuals": pulsar.residuals, "waveform": search.geometry.interpolation(pulsar.times) @ at_nodes[index]},
        )
        totals = np.bincount(day_of, weights)
        means = {
            key: np.bincount(day_of, weights * post_fit(pulsar.design_matrix, each, pulsar.errors)) / totals
            for key, each in series.items()
        }
        rows.append({"pulsar": pulsar.name, "mjd": days + 0.5, "errors": totals**-0.5, **means})
    return rows


def injected_binary(truth: PathLike) -> tuple[Source, float]:
    """The one with the largest residuals, and the date in seconds at which it has its frequency."""
    path = Path(truth, INJECTION_RECORD) if os.path.isdir(truth) else Path(truth)
    record = read_json(path, "injection")
    listed = [each["binaries"] for each in (record, *record.get("signals", ())) if each.get("binaries")]
    require(
        listed and listed[0]["file"],
        f"{path} records no file of binaries; give the record of an injection with `binaries`",
    )
    columns = load_binaries(listed[0]["file"]).columns
    masses, frequencies = np.log10(columns["chirp_mass"]), columns["frequency"]
    strains = strain_at_one_mpc(masses, frequencies) / columns["distance"]
    ra, dec, inclination = (np.radians(columns[key]) for key in ("ra", "dec", "inclination"))
    every = Source(frequencies, ra % (2 * np.pi), dec, masses, np.log10(strains), np.cos(inclination), 0 * ra, 0 * ra)
    return Source(*(each[np.argmax(strains / frequencies)] for each in every)), listed[0]["epoch"] * DAY


def truth_scores(injected: tuple[Source, float], posterior: Mapping[str, Array], middle: float) -> list[dict[str, Any]]:
    source, epoch = injected
    growth = (1 - source.chirp * (middle - epoch)) ** -0.375
    then = source._replace(frequency=source.frequency * growth, log10_h=source.log10_h + 2 / 3 * np.log10(growth))
    return [
        {"parameter": name, "injected": value, "rank": float(np.mean(posterior[name] < value))}
        for name, value in list(then._asdict().items())[:6]
    ]
