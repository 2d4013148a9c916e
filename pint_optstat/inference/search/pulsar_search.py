"""One pulsar's terms: add the outliers, event or process that the data ask for most, refit, and look again."""

from __future__ import annotations

from itertools import count
from typing import Any

import numpy as np

from ...data.pulsar import Pulsar
from ...data.units import DAY
from ...noise.model import PulsarNoise
from ...noise.process import Process
from .. import thresholds
from ..fit.optimiser import climb
from ..posterior.grid import has_grid
from ..posterior.likelihood import Precision, PulsarLikelihood
from . import outliers
from .bayes_factors import BayesFactors, Weighed
from .events import Event, loudest_events, threshold
from .steering import Steering
from .terms.base import SPIN_NOISE, SearchTerm, candidates, has_bands
from .white_priors import SearchLikelihood

_LOST_EFAC = 0.3
_MOST_ROUNDS, _MOST_MARKINGS, _MOST_EVENTS = 14, 40, 4


def _gain(log_likelihood_gain: float, event: Event) -> float:
    """As a χ², before the cost of the amplitude's prior."""
    return float(2 * log_likelihood_gain + 1 + np.log1p(event.chi2))


def _may_be_white(process: Process, weighed: Weighed) -> bool:
    return weighed.log_factor > 0 and (
        process.gamma < thresholds.STEEP_GAMMA or weighed.log_factor < thresholds.BEYOND_DOUBT
    )


def refitted(pulsar: Pulsar, noise: PulsarNoise, common: Process | None) -> tuple[float, PulsarNoise]:
    """ln L and the noise, close to the nearest peak.

    Args:
        pulsar: the data.
        noise: the terms to fit, at the values to start from.
        common: a process that is held, if there is one.
    """
    likelihood = SearchLikelihood(pulsar, noise, common)
    start = likelihood.parameters_of(noise)
    if not len(start):
        return likelihood(start)[0], noise
    # While a term was lacking an EQUAD may have taken an EFAC's place, and near zero an EFAC has no slope to return by.
    white = start[: len(noise.white)]
    white[likelihood.white.factors & (white < np.log(_LOST_EFAC))] = 0
    found = climb(likelihood, start, likelihood.bounds, likelihood.scales, rough=True)
    return found.log_likelihood, likelihood.noise_at(found.parameters)


def _refitted_processes(pulsar: Pulsar, noise: PulsarNoise, common: Process | None) -> tuple[float, PulsarNoise]:
    """What `refitted` gives with the white noise held."""
    likelihood = SearchLikelihood(pulsar, noise, common)
    start, bounds = likelihood.parameters_of(noise), likelihood.bounds
    bounds[: len(noise.white)] = start[: len(noise.white), None]
    if not np.ptp(bounds, axis=1).any():
        return likelihood(start)[0], noise
    found = climb(likelihood, start, bounds, likelihood.scales, rough=True)
    return found.log_likelihood, likelihood.noise_at(found.parameters)


class PulsarSearch:
    """`noise` is the model so far, and `events` are those of its terms that a scan has found.

    Args:
        pulsar: the data.
        noise: the model to start from, at its fitted values.
        common: the common process, which is held.
        pulsars: the size of the array, for the rate of false alarms.
        steering: the terms that are required or forbidden.
    """

    def __init__(
        self, pulsar: Pulsar, noise: PulsarNoise, common: Process | None, pulsars: int, steering: Steering | None = None
    ) -> None:
        self.steering = steering or Steering()
        self.pulsar, self.noise, self.common, self.threshold = pulsar, noise, common, threshold(pulsar, pulsars)
        self.events: dict[str, Event] = {}
        self._refuted: set[tuple[str, float]] = set()
        self._tried: set[str] = set()  # the processes whose modes have been counted
        self._dropped: set[str] = set()
        self._hopeless: set[str] = set()  # not worth weighing again until an event or outlier has been found

    def run(self) -> PulsarNoise:
        """Add and drop terms until nothing changes."""
        for _ in range(_MOST_ROUNDS):
            weighed = self.weigh_all(modes_too=True)
            self._hopeless |= {each.process.name for each in weighed if each.probability < thresholds.NEEDLESS}
            changes, gain = self._process_changes(weighed)
            if self.add_event_or_outliers(2 * gain):
                self._hopeless.clear()
                continue
            if changes:
                self._tried |= {each.name for each in changes if self.noise.find(each.name)}
                self.noise = self._refitted(self.noise.with_terms(*changes))[1]
            elif not self._drop_needless(weighed):
                break
        return self.noise

    def _refitted(self, noise: PulsarNoise) -> tuple[float, PulsarNoise]:
        return refitted(self.pulsar, noise, self.common)

    def _precision(self, noise: PulsarNoise) -> Precision:
        return PulsarLikelihood(self.pulsar, noise, self.common).precision(noise)

    def _scan(self, precision: Precision) -> list[Event]:
        events = loudest_events(self.pulsar, precision, chromatic=has_bands(self.pulsar))
        return [each for each in events if not self.steering.forbids(self.pulsar.name, each.kind)]

    def add_event_or_outliers(self, process_gain: float) -> bool:
        """A process that the model lacks looks like many events and outliers, so each must gain more χ² than it."""
        likelihood = SearchLikelihood(self.pulsar, self.noise, self.common)
        precision, height = likelihood.precision(self.noise), likelihood(likelihood.parameters_of(self.noise))[0]
        probabilities, _, chi2 = outliers.outlier_odds(self.pulsar, self.noise, precision)
        is_junk, before = probabilities > 0.5, outliers.marked(self.pulsar, self.noise)
        of_new_junk = chi2[is_junk & ~before]
        over_any_outlier = of_new_junk.max(initial=0) + thresholds.OVER_AN_OUTLIER
        bar = max(thresholds.WORTH_A_REFIT * self.threshold, over_any_outlier, process_gain)
        events = [each for each in self._scan(precision) if each.chi2 > bar]
        if not (events or process_gain):
            events = self._hidden_in_spin_noise(likelihood, height)
        events = [each for each in events if (each.kind, each.date) not in self._refuted]
        if events and len(self.events) < _MOST_EVENTS and self._add_best_of(events, height):
            return True
        if self.steering.forbids(self.pulsar.name, "outlier"):
            return False
        if np.array_equal(is_junk, before) or of_new_junk.sum() < process_gain:
            return False
        for _ in range(_MOST_MARKINGS):
            mask = outliers.next_marks(self.pulsar, self.noise, precision)
            if np.array_equal(mask, outliers.marked(self.pulsar, self.noise)):
                break
            self.noise = outliers.with_marks(self.pulsar, self.noise, mask)
            precision = self._precision(self.noise)
        self.noise = self._refitted(self.noise)[1]
        return not np.array_equal(before, outliers.marked(self.pulsar, self.noise))

    def _hidden_in_spin_noise(self, likelihood: PulsarLikelihood, height: float) -> list[Event]:
        """A step or glitch that explains most of what the spin noise does."""
        if not (spin := self.noise.intrinsic):
            return []
        silent = self.noise.with_terms(spin.at((-30.0, 1.0)))
        of_spin_noise = 2 * (height - likelihood(likelihood.parameters_of(silent))[0])
        bar = max(self.threshold, thresholds.SHARE_OF_SPIN_NOISE * of_spin_noise)
        return [each for each in self._scan(likelihood.precision(silent)) if each.kind != "dip" and each.chi2 > bar]

    def _add_best_of(self, events: list[Event], log_likelihood: float) -> bool:
        """Refit the noise with each in turn, and keep the one that gains most, if that passes the threshold."""
        trials = []
        for event in events:
            name = next(each for each in map(f"{event.kind}_{{}}".format, count(1)) if not self.noise.find(each))
            height, noise = self._refitted(self.noise.with_terms(event.as_process(name)))
            if 2 * (height - log_likelihood) > thresholds.WORTH_A_REFIT * self.threshold:
                # The quieter noise dates it better.
                rescanned = self._scan(self._precision(noise.without(name)))
                event = next((each for each in rescanned if each.kind == event.kind), event)
                height, noise = self._refitted(noise.with_terms(event.as_process(name)))
            trials.append((_gain(height - log_likelihood, event), name, event, noise))
        gain, name, event, noise = max(trials, key=lambda trial: trial[0])
        if gain > self.threshold:
            self.noise, self.events[name] = noise, event._replace(gain=gain)
            return True
        self._refuted |= {(each.kind, each.date) for each in events}
        return False

    def weigh_all(self, *, modes_too: bool) -> list[Weighed]:
        """Each candidate beside the rest of the model, whether or not that has it."""
        whole, weighed = BayesFactors(self.pulsar, self.noise, self.common), []
        spins: list[tuple[SearchTerm, Process]] = [(SPIN_NOISE, self.noise.intrinsic)] if self.noise.intrinsic else []
        for term, process in [*spins, *candidates(self.pulsar)]:
            if self.steering.forbids(self.pulsar.name, term.name, process.name):
                continue
            present = self.noise.find(process.name)
            if process.name in self._hopeless and not present:
                continue
            factors = BayesFactors(self.pulsar, self.noise.without(process.name), self.common) if present else whole
            varies_modes = modes_too and term.counts_modes and process.name not in self._tried
            weighed.append(
                factors.weigh(term, present if isinstance(present, Process) else process, modes_too=varies_modes)
            )
        return weighed

    def with_stand_ins(self, weighed: list[Weighed]) -> list[Weighed]:
        """The same, allowing for the chance that a process takes the place of another that the fit has preferred.

        In a narrow band red noise, DM noise and scattering can each explain the same delays, so each that is in doubt
        is integrated jointly with the strongest of the others.
        """
        alike = [each for each in weighed if each.term.has_look_alikes]
        kept = sorted((each for each in alike if self.noise.find(each.process.name)), key=lambda each: -each.log_factor)

        def corrected(own: Weighed) -> Weighed:
            rival = next((self.noise.find(each.process.name) for each in kept if each is not own), None)
            if not (isinstance(rival, Process) and has_grid(rival) and has_grid(own.process)):
                return own
            factors = BayesFactors(self.pulsar, self.noise.without(own.process.name), self.common, rival)
            return own._replace(log_factor=factors.joint_log_factor(own.process))

        return [
            corrected(each) if each in alike and each.log_factor < thresholds.BEYOND_DOUBT else each for each in weighed
        ]

    def beside_white_noise(self, weighed: list[Weighed]) -> list[Weighed]:
        """The same, allowing for white noise to take a process's place; and where it is the likelier, it does.

        Processes are weighed at the white noise that was fitted with them. But a flat one on enough modes is white
        noise by another name, and then looks indispensable.
        """
        corrected = []
        for each in weighed:
            process = self.noise.find(each.process.name)
            if isinstance(process, Process) and has_grid(process) and _may_be_white(process, each):
                held, without = _refitted_processes(self.pulsar, self.noise.without(process.name), self.common)
                freed, whiter = self._refitted(without)
                factor = each.log_factor - max(freed - held, 0)
                if factor < 0 < each.log_factor:  # what white noise gains may be what a stand-in has taken off already
                    lead = self._refitted(self.noise)[0] - freed - thresholds.MOST_OCCAM_FACTOR
                    factor = max(factor, min(lead, each.log_factor))
                each = each._replace(log_factor=factor)
                if each.log_factor < 0 and freed - held > thresholds.NOTABLY_WHITER:
                    each = BayesFactors(self.pulsar, whiter, self.common).weigh(each.term, process)
                    self.noise = whiter.with_terms(each.process)
            corrected.append(each)
        return corrected

    def _process_changes(self, weighed: list[Weighed]) -> tuple[list[Process], float]:
        """Other counts of modes and the likeliest new process, if any; and the log of that one's Bayes factor."""
        changes, newcomers = [], []
        for each in weighed:
            present, name = self.noise.find(each.process.name), each.process.name
            if isinstance(present, Process) and present.basis != each.process.basis and name not in self._tried:
                changes.append(each.process)
            elif not present and not each.term.is_standing and name not in self._dropped:
                newcomers += [each] if each.probability > each.term.kept_above else []
        best = sorted(newcomers, key=lambda each: -each.log_factor)[:1]
        return changes + [each.process for each in best], sum(each.log_factor for each in best)

    def _drop_needless(self, weighed: list[Weighed]) -> bool:
        """A later term may have made an earlier one needless. Red and DM noise stay, as does what is required."""
        needless = [
            each
            for each in weighed
            if each.probability < thresholds.NEEDLESS
            and self.noise.find(each.process.name)
            and not each.term.is_standing
            and not self.steering.requires(self.pulsar.name, each.term.name, each.process.name)
        ]
        if needless:
            name = min(needless, key=lambda each: each.log_factor).process.name
            self._dropped.add(name)
            self.noise = self._refitted(self.noise.without(name))[1]
            return True
        height = self._refitted(self.noise)[0] if self.events else 0.0
        for name, event in self.events.items():
            without, noise = self._refitted(self.noise.without(name))
            self.events[name] = event._replace(gain=_gain(height - without, event))
            if self.events[name].gain < self.threshold:
                self._refuted.add((event.kind, self.events.pop(name).date))
                self.noise = noise
                return True
        return False

    def rows(self, weighed: list[Weighed]) -> list[dict[str, Any]]:
        """For a result: every process that was weighed, and every event that was found."""
        rows: list[dict[str, Any]] = [
            {"term": each.term.name, "name": each.process.name, "probability": each.probability}
            | {"kept": bool(self.noise.find(each.process.name))}
            | ({"modes": each.process.fourier.modes} if each.process.is_diagonal else {})
            for each in weighed
        ]
        for name, event in self.events.items():
            # The odds of an event at the threshold are one over the false-alarm rate.
            probability = 1 / (1 + thresholds.FALSE_ALARM * np.exp((self.threshold - event.gain) / 2))
            shape = {"days": event.width / DAY, "chromatic_index": event.chromatic_index} if event.kind == "dip" else {}
            found = {"mjd": event.date / DAY, "seconds": event.amplitude, **shape}
            rows.append({"term": event.kind, "name": name, "probability": probability, "kept": True, **found})
        return [{"pulsar": self.pulsar.name, **row} for row in rows]

    def outlier_rows(self) -> list[dict[str, Any]]:
        """Likewise, each TOA that is marked."""
        if not (marks := np.flatnonzero(outliers.marked(self.pulsar, self.noise))).size:
            return []
        probabilities, offsets, _ = outliers.outlier_odds(self.pulsar, self.noise, self._precision(self.noise))
        seen, head = self.pulsar.observations or self.pulsar, {"pulsar": self.pulsar.name, "term": "outlier"}
        return [
            {**head, "name": outliers.NAME, "probability": probabilities[row], "kept": True}
            | {"mjd": seen.times[row] / DAY, "seconds": offsets[row], "mhz": seen.frequencies[row]}
            for row in marks
        ]
