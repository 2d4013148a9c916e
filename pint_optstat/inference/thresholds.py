"""The thresholds that decide what a result says of the noise and the timing model, each with its reason.

None was tuned on a real array's S/N. `benchmarks/noise_search.py` measures what they let through.
"""

# Which processes the search keeps, by the probability B / (1 + B) of each.
FOUND = 0.9
"""From here the summary calls a term found. A pulsar has many bands and backends to try, so those need as much."""
KEPT = 0.6
"""The data cannot rule out a faint process, so an absent one stays near 0.35. This is clear of that."""
NEEDLESS = 0.5
"""A term that is less likely than not, once later terms have come, is dropped."""
BEYOND_DOUBT = 8.0
"""In ln B. No rival process or refit of the white noise has been seen to undo so much."""
OTHER_MODES = 2.0
"""In ln B, by which another count of Fourier modes must beat the present one. Less is chance."""
NO_SIGN = -0.3
"""In ln B. A process that scores less on its present modes is not tried on others."""

# White noise against a flat process.
STEEP_GAMMA = 3.0
"""No steeper process can pass for white noise."""
NOTABLY_WHITER = 0.5
"""In ln L, which white noise must gain in a process's place before it takes that place: one sigma."""
EFAC_RANGE = (0.1, 10.0)
"""No telescope's errors are further off."""
EFAC_SCATTER = 0.5
"""Of ln EFAC about 0. It counts for as much as two TOAs."""

# Events and outliers.
FALSE_ALARM = 0.01
"""The chance that all the scans of an array together find one event in noise."""
WORTH_A_REFIT = 0.5
"""Of an event's threshold. Until it is refitted, the noise has absorbed about that much of an event."""
SHARE_OF_SPIN_NOISE = 0.8
"""Of what the spin noise gains, which a step or a glitch must explain to be tried in its place."""
OVER_AN_OUTLIER = 15.0
"""In χ², by which an event must beat the worst single TOA, since it has a date and a width to spend."""
JUNK_SHARE = 0.01
"""Of all TOAs, before any is seen. Releases excise about so many."""
JUNK_REACH = 1e-3
"""In seconds. Junk falls anywhere in a millisecond pulsar's period."""

# What the data can show.
ONE_BAND = 0.15
"""The least spread of ln ν⁻² that tells DM noise from red noise."""
FEWEST_DAYS = 15
"""Of a band or backend, and of the others while it ran, for its own noise to be told from the pulsar's."""
LEFT_BY_DMX = 1e-3
"""Of the power of DM noise. Where the timing fit leaves less, its DMX bins have taken it all."""

# What a stated model lacks.
DECISIVE = 7.0
"""In ln B. Chance gives that in under one pulsar of a thousand."""
SURELY_JUNK = 0.999
"""The probability at which a TOA is named as an outlier that the model lacks."""
COULD_MOVE = 4.0
"""χ² times the pulsar's share of the pairs' weight, below which the S/N cannot move by 1."""
DISTORTS = 0.15
"""In χ² a TOA. A lack of that size has gone into the values of the other terms."""

# The timing model.
ADVISED_P_VALUE = 0.0027
"""Three sigmas, at which NANOGrav adds or drops a parameter."""
LACKING_PARAMETER_CHI2 = 25.0
"""Five sigmas. A run tries a dozen parameters in each pulsar, and at noise that was not fitted for them."""
MOST_LACKING_PARAMETERS = 5
"""A model that lacks more is for the fit command."""
SURPRISE = 4.0
"""In sigmas, for a new epoch. Among a year's epochs of an array, chance gives about none."""
MOST_OCCAM_FACTOR = 10.0
"""In ln B. A power law's two parameters cost no more than this, however well the data fix them."""
TAIL_MOVES_POSTERIOR = 2.0
"""In a posterior's own errors: how far the power past the last mode must move the likeliest value, for a doubt.
More modes bring more data, which move it by about one error in any case."""
FAINT_SOURCE, LOUD_SOURCE = 10.0, 22.0
"""Gains in ln L. Above the first a binary gets the moves for narrow modes, and above the second it outweighs the rest
of its prior. They set the speed, and not the answer."""
ON_A_HILL = 5.0
"""A gain in ln L. A binary's draws above it teach the jumps; below it, draws from the prior do as well."""
FAR_BELOW = 25.0
"""In ln L. A hill so much lower than the best holds nothing of a binary's posterior."""
POOR_CHI2 = 2.0
"""A reduced χ² above this leaves errors too small by 40% or more. With few TOAs it must also be six sigmas high."""


def is_poor_chi2(reduced_chi2: float, degrees_of_freedom: int) -> bool:
    return reduced_chi2 > max(POOR_CHI2, 1 + 6 * (2 / max(degrees_of_freedom, 1)) ** 0.5)
