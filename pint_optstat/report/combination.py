"""The result of joining releases: a timing fit, with what each release says of it."""

from __future__ import annotations

from ..statistics.part import Table
from ..support.phrases import counted, number, some_of
from ..support.records import ABSENT, Record
from .solutions import TimingFit


class JoinedRelease(Record):
    """One release's TOAs of a pulsar, against the joint solution."""

    release: str
    """Its name."""
    toas: int
    """How many it gives."""
    jump: float = ABSENT
    """Against the reference, in seconds."""
    jump_error: float | None = ABSENT
    """None if the release's own JUMPs have the same effect."""
    shifts: dict[str, float]
    """How far these TOAs alone would move each parameter of the spin, astrometry and orbit, in their own errors."""
    reduced_chi2: float = ABSENT
    """Of these TOAs alone."""
    cause: str | None
    """The likely one, if the release disagrees."""


class JoinedPulsar(Record):
    """What was joined of one pulsar."""

    pulsar: str
    """Its name."""
    reference: str
    """The release whose par file the joint one comes from."""
    releases: list[JoinedRelease]
    """The reference first."""


class ExpectedSnr(Record):
    """The mean S/N of a Hellings-Downs background in the pulsars that were written."""

    amplitude: float
    """Of that background."""
    stacked: float
    """With a timing solution for each release."""
    joined: float
    """With the joint ones."""


class Combination(TimingFit):
    """Joint timing solutions of several releases."""

    kind = "combination"
    pulsars: list[JoinedPulsar]
    """Those whose releases disagree come first."""
    stacked: list[str]
    """Pulsars that a release has without a timing model. They are written as feather files."""
    expected_snr: ExpectedSnr
    """With two pulsars or more."""

    def _first_sentence(self) -> str:
        shared = sum(len(row.releases) > 1 for row in self.pulsars)
        sentence = f"{counted(shared, 'pulsar')} joined from several releases; {super()._first_sentence()}"
        if disagreeing := [row.pulsar for row in self.pulsars if any(each.cause for each in row.releases)]:
            sentence = f"The releases disagree on {some_of(disagreeing)}. {sentence}"
        if "expected_snr" in self:
            snr = self.expected_snr
            sentence += (
                f" At A = {snr.amplitude:.2g} the expected S/N is {snr.joined:.2f}, and {snr.stacked:.2f} if stacked."
            )
        return sentence

    def _overview(self) -> Table:
        solutions, rows = {row.pulsar: row for row in self.solutions}, []
        for row in self.pulsars:
            solution, shifts = (
                solutions[row.pulsar],
                [abs(shift) for each in row.releases for shift in each.shifts.values()],
            )
            reduced = (solution.chi2 or 0) / max(solution.degrees_of_freedom or 1, 1)
            look = "; ".join(f"{each.release}: {each.cause}" for each in row.releases if each.cause)
            names = "+".join(each.release for each in row.releases)
            rows.append(
                [row.pulsar, names, solution.toas, f"{reduced:.2f}", number(max(shifts, default=None), ".1f"), look]
            )
        return Table(["pulsar", "releases", "TOAs", "chi2/dof", "largest shift/sigma", "to look at"], rows)
