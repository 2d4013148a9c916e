"""The statistics, in the order of the summary and the page, and their options."""

import math
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from ..support.errors import Note, check_count, require
from .part import REGISTERED, Option, Request, Statistic

# A line here registers a statistic.
MODULES = (
    "shape.binned",
    "amplitude.draws",
    "amplitude.posterior",
    "amplitude.reference",
    "significance.common_evidence",
    "significance.predictive",
    "significance.bayes_factor",
    "significance.null",
    "significance.npmv",
    "significance.sky_scrambles",
    "significance.phase_shifts",
    "shape.components",
    "rivals.systematics",
    "rivals.single_source",
    "amplitude.pair_covariant",
    "amplitude.limits",
    "amplitude.truth",
    "amplitude.spectrum",
    "shape.anisotropy",
    "rivals.releases",
    "rivals.splits",
    "rivals.leave_one_out",
    "rivals.dropout",
    "rivals.growth",
    "noise_checks.noise_choice",
    "noise_checks.noise_spectra",
    "shape.sky",
    "noise_checks.residuals",
)
FULL = Option("full", "switch", "the usual further statistics, at their usual sizes", False)


def statistics() -> list[Statistic]:
    places = {import_module(f".{name}", __package__).__name__: place for place, name in enumerate(MODULES)}
    return sorted(REGISTERED.values(), key=lambda each: places.get(type(each).__module__, math.inf))


def options() -> dict[str, Option]:
    return {option.name: option for each in statistics() for option in each.options} | {FULL.name: FULL}


def resolve(given: Mapping[str, Any], *, marginalising: bool) -> tuple[Request, list[Note]]:
    """Every option's value, checked; and a warning for each that was given to no effect."""
    known = options()
    for name in given.keys() - known.keys():
        raise TypeError(f"unexpected keyword argument {name!r}; help() lists the keywords")
    request = {}
    for name, option in known.items():
        value = given.get(name, option.default)
        value = option.alone or option.full if value is True and option.kind != "switch" else value
        if given.get("full") and option.full and not value and (marginalising or "draws" not in option.needs):
            value = option.full
        if option.kind == "count" and value is not None:
            check_count(name, value, option.most, least=1 if option.default else 0)
            value = int(value)
        request[name] = value.split(",") if option.kind == "names" and isinstance(value, str) else value
    for statistic in statistics():
        statistic.check(request, marginalising=marginalising)
    notes, present = [], {**request, "draws": marginalising}
    for name, option in known.items():
        if option.needs and request[name] != option.default and not any(present[other] for other in option.needs):
            require(option.kind != "switch", f"`{name}=True` would need `chain` or `draws`; add one")
            others = " or ".join(f"`{other}`" for other in option.needs)
            notes.append(Note("warning", "", f"`{name}` has no effect without {others}", "option"))
    return request, notes


def check_array(request: Request, pulsars: int, draws: int | None = None) -> None:
    for statistic in statistics():
        if statistic.wanted(request):
            statistic.check_array(request, pulsars)
            statistic.check_size(request, pulsars, draws or 0)


def figures_left_out(request: Request, *, marginalising: bool) -> list[str]:
    """The figures that a result of this request is sure not to have."""
    absent = (
        each
        for each in statistics()
        if (each.options and not each.wanted(request)) or (each.over_draws and not marginalising)
    )
    return [figure.name for each in absent for figure in each.figures]
