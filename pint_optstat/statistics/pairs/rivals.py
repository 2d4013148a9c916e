"""Whether a monopole or a dipole explains the correlations better than a background does.

A clock error correlates all pulsars equally (a monopole), and an ephemeris error as the cosine of their separation (a
dipole). On a real sky neither is orthogonal to Hellings-Downs, so either one raises the statistic by itself. Fitting
the three together tells them apart.
"""

from collections.abc import Mapping

from ...data.patterns import Pattern, pattern_name
from .correlations import Pairs

RIVALS = ("monopole", "dipole")
_NOTABLE_SNR = 3.0


def joint_patterns(pairs: Pairs, pattern: Pattern) -> tuple[Pattern, ...]:
    """The pattern and its rivals, or nothing if it is one of them or the array cannot tell them apart."""
    patterns = (pattern, *RIVALS)
    return patterns if pairs.can_separate(patterns) else ()


def leading_rival(joint_snr: Mapping[str, float], pattern: Pattern, power_ratio: float) -> str | None:
    """The rival whose S/N in the joint fit exceeds both 3 and the pattern's own, if there is one.

    Where the pulsars hold `power_ratio` times the power that the model allows, every S/N is inflated by as much.
    """
    if not joint_snr:
        return None
    strongest = max(RIVALS, key=joint_snr.__getitem__)
    bar = max(_NOTABLE_SNR * max(power_ratio, 1.0), joint_snr[pattern_name(pattern)])
    return strongest if joint_snr[strongest] > bar else None
