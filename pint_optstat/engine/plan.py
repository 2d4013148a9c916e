"""What is to be reduced: the pulsars, their noise, and the basis of the common process."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.pulsar import Pulsar, sorted_by_name, time_range
from ..data.units import DEFAULT_GAMMA
from ..noise.bases import Basis, KernelBasis, fourier_basis
from ..noise.model import NoiseModel, PulsarNoise, common_power_law
from ..noise.process import Process
from ..noise.sampled_basis import sampled_basis
from ..noise.spectra.power_law import check_gamma
from ..support.errors import Note, require
from ..support.types import Array
from .design import noting_spin_columns, with_spin_columns
from .resolution import MOST_MODES, Resolution
from .whitener import Whitener

_CHECK_MODES = 128
_TOLERABLE_LOST_POWER = 0.03  # of the white noise; the S/N is then off by under 1%


def check_pulsar_count(pulsars: Sequence[Pulsar], fewest: int = 2) -> None:
    """Refuse an array that has no pair."""
    names = ", ".join(pulsar.name for pulsar in pulsars) or "none"
    require(
        len(pulsars) >= fewest,
        f"cross-correlation needs at least two pulsars, and {'only one was' if pulsars else 'none were'} "
        f"given ({names}); add more",
    )


def prepare(pulsars: Sequence[Pulsar], *, exact: bool, fewest: int = 2) -> list[Pulsar]:
    """The pulsars sorted by name, with the columns that the exact kernel needs if that is in use."""
    check_pulsar_count(pulsars, fewest)
    return [with_spin_columns(pulsar) if exact else noting_spin_columns(pulsar) for pulsar in sorted_by_name(pulsars)]


def uses_exact_red(noise: NoiseModel, pulsars: Sequence[Pulsar]) -> bool:
    """Whether any of these pulsars has its own red noise on the exact kernel."""
    return any(term.basis is None for pulsar in pulsars for term in noise[pulsar.name].processes)


def with_kernel_bases(noise: PulsarNoise, kernel: KernelBasis) -> list[Process]:
    """The processes, with this basis for those on the exact kernel."""
    return [term if term.basis else replace(term, basis=kernel) for term in noise.processes]


def whitener_of(pulsar: Pulsar, noise: PulsarNoise, design: Array | None = None) -> Whitener:
    """For checks of one pulsar alone. A process on the exact kernel gets eigenfunctions of the pulsar's own span.

    Args:
        pulsar: the data and the timing model.
        noise: all of which is whitened out, but for its waveforms.
        design: stands in for the pulsar's own design matrix.
    """
    kernel = KernelBasis(float(pulsar.times.min()), pulsar.span, _CHECK_MODES)
    return Whitener(pulsar, noise, with_kernel_bases(noise, kernel), design)


@dataclass(frozen=True)
class ArrayPlan:
    """What is to be reduced, and on which bases, before any of the work is done."""

    pulsars: list[Pulsar]
    """Sorted by name."""
    noise: NoiseModel
    """Each pulsar's own noise."""
    gamma: float
    """The spectral index of the background that is looked for."""
    span: float
    """The period T of Fourier modes, in seconds."""
    fourier_modes: int | None
    """Those of the common process, or None for the exact kernel."""
    kernel: KernelBasis
    """The eigenfunctions of the exact kernel."""
    own_basis: Basis | None
    """The common process's basis, where that is not `kernel`."""
    notes: tuple[Note, ...]
    """Warnings that the kernel had to be cut."""
    jobs: int | None
    """Workers."""

    @cached_property
    def positions(self) -> Array:
        return np.array([pulsar.position for pulsar in self.pulsars])

    @property
    def exact(self) -> bool:
        """Whether any process is on the exact kernel."""
        return self.fourier_modes is None or uses_exact_red(self.noise, self.pulsars)

    @property
    def basis(self) -> Basis:
        """That of the common process."""
        return self.own_basis or self.kernel

    @property
    def template(self) -> Process:
        """What the statistic looks for: a power law of unit amplitude."""
        return common_power_law(self.basis, 1.0, self.gamma)

    def processes(self, pulsar: Pulsar) -> list[Process]:
        """The pulsar's own processes, each with a basis."""
        return with_kernel_bases(self.noise[pulsar.name], self.kernel)


def plan_array(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    *,
    gamma: float = DEFAULT_GAMMA,
    modes: int | None = None,
    span: float | None = None,
    jobs: int | None = None,
) -> ArrayPlan:
    """Sort the pulsars, leave out their outliers, and choose the basis of the common process.

    Args:
        pulsars: two or more.
        noise: their own.
        gamma: the spectral index of the background that is looked for.
        modes: its Fourier frequencies. None takes the exact kernel, which has no eigenfunctions until a `KernelSizer`
            gives it some.
        span: their period T in seconds; by default the array's span.
        jobs: workers.
    """
    check_gamma(gamma, exact=modes is None)
    pulsars = prepare(noise.without_outliers(pulsars), exact=modes is None or uses_exact_red(noise, pulsars))
    start, data_span = time_range(pulsars)
    require(data_span > 0, "all TOAs are at one time, so there is nothing to correlate")
    span = data_span if span is None else span
    basis = None if modes is None else fourier_basis(modes, span)
    return ArrayPlan(pulsars, noise, gamma, span, modes, KernelBasis(start, data_span, 0), basis, (), jobs)


class KernelSizer:
    """Gives a plan as much of the exact kernel as a common amplitude needs."""

    def __init__(self, plan: ArrayPlan, most_modes: int = MOST_MODES) -> None:
        self.plan, self.most_modes = plan, most_modes
        self.resolution = Resolution(plan.pulsars, plan.noise, plan.kernel.span) if plan.exact else None

    def needed(self, amplitude: float) -> int:
        return self.resolution.modes_needed(amplitude, self.plan.gamma) if self.resolution else 0

    def on_eigenfunctions(self, amplitude: float) -> ArrayPlan:
        """A plan that holds for every spectral index, with a warning if it had to be cut."""
        kernel = replace(self.plan.kernel, modes=min(self.needed(amplitude), self.most_modes))
        return replace(self.plan, kernel=kernel, notes=self.cut_notes(amplitude, self.plan.gamma))

    def cut_notes(self, amplitude: float, gamma: float) -> tuple[Note, ...]:
        """A warning if this spectrum needs more eigenfunctions than there may be. A grave one withholds the verdict."""
        if not self.resolution or self.resolution.modes_needed(amplitude, gamma) <= self.most_modes:
            return ()
        cut = f"the exact kernel is cut at {self.most_modes} eigenfunctions"
        lost = self.resolution.unresolved_power(amplitude, gamma, self.most_modes)
        if lost < _TOLERABLE_LOST_POWER:
            text = f"{cut}; the S/N may differ by a few per cent from that of DenseArray, which has no cut"
            return (Note("warning", "", text, "result"),)
        text = (
            f"{cut}, and the spectrum has {lost:.2g} times a day's white noise beyond them, which inflates the S/N; "
            "use a steeper `gamma`, or DenseArray, which has no cut"
        )
        return (Note("warning", "", text, "approximation", "kernel cut", withholds_verdict=True),)

    def on_any_basis(self, amplitude: float) -> ArrayPlan:
        """The same, or where that is cut, a plan on nodes at the TOAs, which holds for its own γ alone."""
        plan = self.on_eigenfunctions(amplitude)
        if not plan.notes or not self.resolution or uses_exact_red(plan.noise, plan.pulsars):
            return plan
        nodes = sampled_basis(plan.pulsars, plan.gamma, self.resolution.tolerable_variance(amplitude), self.most_modes)
        return replace(plan, own_basis=nodes, notes=()) if nodes else plan
