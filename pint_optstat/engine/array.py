"""From pulsars and their noise to the X and Z of a whole array: the paper's statistic without any TOA-sized matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.patterns import cross_pattern
from ..data.pulsar import Pulsar
from ..noise.bases import Basis, widest_of_each_family
from ..noise.model import PulsarNoise, common_power_law
from ..noise.process import Process
from ..support.parallel import threaded_map
from ..support.types import Array
from .filters import FilteredData, TemplateModes
from .plan import ArrayPlan, KernelSizer
from .reduction import ReducedPulsar, reduce_pulsar
from .whitener import reduce_settled

# Beyond so many columns of fixed noise it is quicker to count them as noise at once than to carry them through a QR.
_MOST_CARRIED = 200

Reduce = Callable[[Pulsar, PulsarNoise, Sequence[Process], Sequence[Basis]], ReducedPulsar]
"""From a pulsar, its white noise and waveforms, its fixed processes, and the bases whose columns are wanted."""


class _KeptReduction(NamedTuple):
    pulsar: Pulsar
    identity: object  # the noise that the reduction depends on, apart from the processes
    absorbed: list[Process]
    reduced: ReducedPulsar


class Reducer:
    """Reduces pulsars, and keeps the costly part for any later model that differs only in its processes."""

    def __init__(self) -> None:
        self._kept: dict[str, _KeptReduction] = {}

    def __call__(
        self, pulsar: Pulsar, noise: PulsarNoise, processes: Sequence[Process], bases: Sequence[Basis]
    ) -> ReducedPulsar:
        """The pulsar with `processes` absorbed, and with the columns of `bases`."""
        identity = (noise.white, noise.waveforms)
        kept = self._kept.get(pulsar.name)
        if (
            kept
            and kept.identity == identity
            and _same_data(kept.pulsar, pulsar)
            and set(kept.absorbed) <= set(processes)
        ):
            still_to_absorb = [process for process in processes if process not in kept.absorbed]
            if _can_serve(kept.reduced, still_to_absorb, bases):
                return kept.reduced.absorb(still_to_absorb)
        if _columns_beyond(processes, bases) > _MOST_CARRIED:
            reduced = reduce_settled(pulsar, noise, processes, bases)
            self._kept[pulsar.name] = _KeptReduction(pulsar, identity, list(processes), reduced)
            return reduced
        reduced = reduce_pulsar(pulsar, noise, [*bases, *(process.resolved_basis for process in processes)])
        self._kept[pulsar.name] = _KeptReduction(pulsar, identity, [], reduced)
        return reduced.absorb(processes)


def _same_data(first: Pulsar, second: Pulsar) -> bool:
    """A copy with other notes is the same; one with any other number or flag is not."""

    def arrays(pulsar: Pulsar) -> list[Array]:
        groups = pulsar.dm, pulsar.sun, pulsar.observations, *(column[1:] for column in pulsar.flags.columns)
        own = pulsar.times, pulsar.residuals, pulsar.errors, pulsar.frequencies, pulsar.design_matrix, pulsar.position
        return [*own, *(values for group in groups for values in group or ())]

    ours, theirs = arrays(first), arrays(second)
    return first is second or (
        list(first.flags) == list(second.flags)
        and len(ours) == len(theirs)
        and all(a is b or np.array_equal(a, b) for a, b in zip(ours, theirs, strict=True))
    )


def _can_serve(reduced: ReducedPulsar, processes: Sequence[Process], bases: Sequence[Basis]) -> bool:
    """Whether an earlier reduction has all the columns, and absorbing these processes in it beats starting again."""
    own = [process.resolved_basis for process in processes]
    slow = len(reduced.data) > 3 * _MOST_CARRIED and sum(basis.size for basis in own) > _MOST_CARRIED
    return not slow and all(map(reduced.holds, [*bases, *own]))


def _columns_beyond(processes: Sequence[Process], bases: Sequence[Basis]) -> int:
    """The columns of those processes that do not lie within one of these bases."""
    widths = {basis.family: basis.size for basis in widest_of_each_family(bases)}
    own = [process.resolved_basis for process in processes]
    return sum(basis.size for basis in own if basis.size > widths.get(basis.family, 0))


def reduce_with_operator(
    pulsar: Pulsar, noise: PulsarNoise, processes: Sequence[Process], bases: Sequence[Basis]
) -> ReducedPulsar:
    """A `Reduce` that keeps each pulsar's `operator`, for a caller that will send other data down the same path."""
    every = [*bases, *(process.resolved_basis for process in processes)]
    return reduce_pulsar(pulsar, noise, every, keep_operator=True).absorb(processes)


@dataclass(frozen=True)
class ArrayModel(ArrayPlan):
    """An array at fixed noise, with every pulsar reduced."""

    reduced: list[ReducedPulsar]
    """Each pulsar with its own noise absorbed, but not the common process."""
    modes: TemplateModes
    """The template in each of them."""
    common: Process
    """The uncorrelated common process (CURN) that is inside each P."""
    amplitude: float
    """Its A; if it is no power law, that of the power law which gives the same mean Â²."""
    extra_bases: tuple[Basis, ...]
    """Further bases whose columns every pulsar holds."""
    own_bases: Mapping[str, Sequence[Basis]]
    """Those that single pulsars hold, by name."""
    reduce: Reduce
    """What reduced them, which may keep its work for another plan."""

    @property
    def plan(self) -> ArrayPlan:
        return ArrayPlan(**{field.name: getattr(self, field.name) for field in fields(ArrayPlan)})

    def filtered(self) -> FilteredData:
        """X and Z at this fixed noise."""
        if self.common.is_power_law:
            return self.modes.filtered(self.amplitude)
        return filter_under(self, self.reduced, self.common, self.template)

    def whitened(self) -> WhitenedArray:
        """The pulsars with the common process absorbed too."""
        return whiten_array(self, self.reduced, self.common, self.template)

    def including(self, *bases: Basis) -> ArrayModel:
        """This model with the columns of these bases too, reduced again where it lacks them."""
        if all(each.holds(basis) for each in self.reduced for basis in bases):
            return self
        return self.replanned(self.plan, *bases)

    def replanned(self, plan: ArrayPlan, *more: Basis) -> ArrayModel:
        """The same noise and common process on another plan, with the columns of any more bases."""
        common = self.amplitude if self.common.is_power_law else self.common
        return reduce_array(plan, common, (*self.extra_bases, *more), self.reduce, self.own_bases)


@dataclass(frozen=True)
class WhitenedArray:
    """Pulsars whitened by the whole of their P, common process included, so that P⁻¹ is the identity.

    `template` is the unit-amplitude process that is looked for, and `amplitude` that of the common process.
    """

    positions: Array  # (pulsars, 3), unit vectors
    pulsars: Sequence[ReducedPulsar]
    template: Process
    amplitude: float

    @cached_property
    def templates(self) -> list[Array]:
        """Each pulsar's whitened F: (rows, modes)."""
        return [each.factor(self.template) for each in self.pulsars]

    @cached_property
    def modes(self) -> TemplateModes:
        return TemplateModes.decompose(self.positions, self.pulsars, self.templates)

    @cached_property
    def filtered(self) -> FilteredData:
        return replace(self.modes.filtered(0.0), amplitude=self.amplitude)


def whiten_array(
    plan: ArrayPlan, reduced: Sequence[ReducedPulsar], common: Process, template: Process
) -> WhitenedArray:
    """From pulsars that have only their own noise absorbed."""
    amplitude = common.amplitude if common.is_power_law else filter_under(plan, reduced, common, template).amplitude
    return WhitenedArray(plan.positions, [each.absorb([common]) for each in reduced], template, amplitude)


def filter_template(positions: Array, reduced: Sequence[ReducedPulsar], template: Process) -> FilteredData:
    """X and Z of the template, for pulsars at these positions that have all of P absorbed."""
    return TemplateModes.decompose(positions, reduced, [each.factor(template) for each in reduced]).filtered(0.0)


def filter_under(plan: ArrayPlan, reduced: Sequence[ReducedPulsar], common: Process, template: Process) -> FilteredData:
    """X and Z of the template, with any common process inside P.

    A common process that is no power law has no amplitude. It is given that of the power law with the same mean Â²: the
    mean of its variance over the template's, weighted by each column's share in the statistic.
    """
    unit = filter_template(plan.positions, [each.absorb([common]) for each in reduced], template)
    if common.is_power_law:
        return FilteredData(unit.positions, unit.L, unit.z, common.amplitude)
    power = common.variances() / template.variances()
    partners = np.tensordot(cross_pattern("hd", plan.positions) ** 2, unit.Z, 1)
    shares = np.einsum("iab,iab->a", unit.Z, partners)
    return FilteredData(unit.positions, unit.L, unit.z, float(np.sqrt(shares @ power / shares.sum())), power)


def reduce_array(
    plan: ArrayPlan,
    common: Process | float | None,
    extra_bases: Iterable[Basis] = (),
    reduce: Reduce | None = None,
    own_bases: Mapping[str, Sequence[Basis]] | None = None,
) -> ArrayModel:
    """Reduce every pulsar on the plan's bases, with its own noise absorbed.

    Args:
        plan: the pulsars, their noise and the template.
        common: the common process, or the template's amplitude. None takes the most likely amplitude.
        extra_bases: are reduced too, for a caller that will vary a process.
        reduce: what reduces one pulsar; by default a new `Reducer`.
        own_bases: like `extra_bases`, for the pulsars that it names.
    """
    reduce, extra_bases, own_bases = reduce or Reducer(), tuple(extra_bases), own_bases or {}

    def one(pulsar: Pulsar) -> tuple[ReducedPulsar, object]:
        bases = [plan.basis, *own_bases.get(pulsar.name, ()), *extra_bases]
        reduced = reduce(pulsar, plan.noise[pulsar.name], plan.processes(pulsar), bases)
        return reduced, reduced.factor(plan.template)

    reduced, templates = map(list, zip(*threaded_map(one, plan.pulsars, plan.jobs, "Reducing"), strict=True))
    modes = TemplateModes.decompose(plan.positions, reduced, templates)
    if isinstance(common, Process):
        amplitude = filter_under(plan, reduced, common, plan.template).amplitude
    else:
        amplitude = modes.best_amplitude() if common is None else common
        common = common_power_law(plan.basis, amplitude, plan.gamma)
    planned = {field.name: getattr(plan, field.name) for field in fields(ArrayPlan)}
    return ArrayModel(
        **planned,
        reduced=reduced,
        modes=modes,
        common=common,
        amplitude=amplitude,
        extra_bases=extra_bases,
        own_bases=own_bases,
        reduce=reduce,
    )


def resolve_array(plan: ArrayPlan, common: Process | float | None, reduce: Reduce | None = None) -> ArrayModel:
    """Choose how many eigenfunctions the exact kernel needs, and reduce the array on them.

    A louder process needs more eigenfunctions, and its most likely amplitude is known only after a reduction. So that
    case starts from the fewest, and reduces again until they are enough for the amplitude that it finds.

    Args:
        plan: the pulsars, their noise and the template.
        common: the common process, its amplitude, or None to take the most likely amplitude.
        reduce: what reduces one pulsar; by default a new `Reducer`.
    """
    sizer, reduce = KernelSizer(plan), reduce or Reducer()
    if common is not None:
        amplitude = 0.0 if isinstance(common, Process) else common
        return reduce_array(sizer.on_any_basis(amplitude), common, (), reduce)
    model = reduce_array(sizer.on_eigenfunctions(0.0), None, (), reduce)
    while (sized := sizer.on_eigenfunctions(model.amplitude)).kernel.modes > model.kernel.modes:
        model = reduce_array(sized, None, (), reduce)
    final = sizer.on_any_basis(model.amplitude)
    if final.own_basis == model.own_basis:
        return replace(model, notes=final.notes)
    return reduce_array(final, None, (), reduce)
