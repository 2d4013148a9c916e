"""The noise of a whole array from its data, with an uncorrelated common process in the model throughout."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ...data.pulsar import Pulsar
from ...noise.bases import FourierBasis
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.process import Process
from ...noise.stated_priors import StatedPriors
from ...noise.white import WhiteTerm
from ...support.errors import InputError, Note
from ...support.parallel import parallel_map
from ..bounds import bound_notes
from ..fit.array_fit import NoiseFit, as_stated, best_common, with_common
from ..fit.pulsar_fit import PulsarFit, fit_pulsar
from ..fit.usual_white import with_equads_as
from ..timing_errors import lacking_parameters_note
from .events import Event
from .journal import Progress, remembered
from .pulsar_search import PulsarSearch, refitted
from .starting import beside_the_stated, change_notes, keeps_silent_dm_noise, lacking_parameters, starting_noise
from .steering import Steering
from .terms.base import has_bands
from .terms.dispersion import dm_noise
from .white_priors import SearchLikelihood, without_telescope_priors

Found = TypeVar("Found")
Row = dict[str, Any]


def search_noise(
    pulsars: Sequence[Pulsar],
    stated: NoiseModel | None,
    basis: FourierBasis,
    common: Process | None,
    priors: StatedPriors,
    steering: Steering,
    jobs: int | None,
    checkpoint: Path | None,
) -> NoiseFit:
    """The kept terms at their fitted values. `model.choice` says why each was kept or not.

    Args:
        pulsars: the data.
        stated: a model to start from, such as last week's.
        basis: that of the spin noise.
        common: the common process, with its priors.
        priors: the user's.
        steering: the terms that are required or forbidden.
        jobs: workers.
        checkpoint: a folder for each pulsar's progress.
    """
    search = _ArraySearch(pulsars, stated, basis, steering, jobs, checkpoint)
    stated_common = common if len(pulsars) > 1 else None
    searched_common = stated_common and priors.on("", stated_common)

    first = search.first_fits()
    rough_common = best_common(search.pulsars, NoiseModel(first), searched_common, jobs)[0] if searched_common else None
    found = search.further_terms(first, rough_common)
    terms = NoiseModel({name: noise for name, (noise, _) in found.items()}).with_marks_as_outliers()
    usable = terms.without_outliers(search.pulsars)
    common, notes = best_common(usable, terms, searched_common, jobs) if searched_common else (None, [])
    bounded = {
        name: priors.on_noise(name, with_equads_as("t2equad", noise).with_named_white(), WhiteTerm, Process)
        for name, noise in terms.pulsars.items()
    }
    priors.check_used()

    def settled(whole: Pulsar) -> tuple[PulsarFit, list[Row]]:
        (pulsar,), (marked, events) = terms.without_outliers([whole]), found[whole.name]
        fit, rows = search.final_fit(pulsar, bounded[whole.name], terms[whole.name], common, events)
        rows += PulsarSearch(whole, marked, rough_common, len(pulsars)).outlier_rows()
        return fit, beside_the_stated(rows, whole, fit.noise, stated) if stated else rows

    final = search.for_each("Fitting and weighing the terms", settled)
    fits = {name: fit for name, (fit, _) in final.items()}
    choice = tuple(row for _, rows in final.values() for row in rows)
    model = replace(
        terms,
        pulsars={name: fit.noise for name, fit in fits.items()},
        source="auto",
        made_by="search",
        choice=choice,
        span=basis.span,
        timing_columns=search.timing_columns,
        files=search.start.files,
    )
    if common and stated_common:
        model = with_common(model, stated_common.at(common.values))
    return NoiseFit(
        model.with_notes([*notes, *search.notes(list(fits.values()), choice)]),
        {name: fit.log_likelihood for name, fit in fits.items()},
        all(fit.converged for fit in fits.values()),
    )


class _ArraySearch:
    """The steps of `search_noise` that are taken for each pulsar alone."""

    def __init__(
        self,
        pulsars: Sequence[Pulsar],
        stated: NoiseModel | None,
        basis: FourierBasis,
        steering: Steering,
        jobs: int | None,
        checkpoint: Path | None,
    ) -> None:
        self.pulsars, self.stated, self.start = pulsars, stated, stated or NoiseModel()
        self.basis, self.steering, self.jobs, self.checkpoint = basis, steering, jobs, checkpoint
        self.timing_columns: dict[str, tuple[str, ...]] = {}
        steering.check(pulsars, self.start)

    def for_each(self, label: str, job: Callable[[Pulsar], Found]) -> dict[str, Found]:
        """By name. The longest go first, so that no worker is left with one at the end."""
        longest_first = sorted(self.pulsars, key=lambda pulsar: -pulsar.design_matrix.size)

        def guarded(index: int) -> Found:
            try:
                return job(longest_first[index])
            except FloatingPointError as error:
                name = longest_first[index].name
                raise InputError(f"the noise of {name} cannot be found, as {error}; see the check command") from None

        found = parallel_map(guarded, range(len(longest_first)), self.jobs, label)
        return dict(sorted(zip((pulsar.name for pulsar in longest_first), found, strict=True)))

    def _resumable(self, label: str, step: Callable[[Pulsar], Progress], *settings: object) -> dict[str, Progress]:
        """`for_each`, kept in the checkpoint under all the `settings` that the step depends on."""

        def job(pulsar: Pulsar) -> Progress:
            identity = settings, self.steering, self.start[pulsar.name]
            return remembered(self.checkpoint, pulsar, identity, partial(step, pulsar))

        return self.for_each(label, job)

    def _first_fit(self, pulsar: Pulsar) -> PulsarNoise:
        stated = self.start[pulsar.name]
        noise = starting_noise(pulsar, stated, self.basis, self.steering)
        return fit_pulsar(SearchLikelihood(pulsar, noise), noise if stated.white else None).noise

    def first_fits(self) -> dict[str, PulsarNoise]:
        """Of white, red and DM noise. From here on the pulsars have the timing parameters that they plainly lack."""
        fits = self._resumable("Fitting white, red and DM noise", lambda each: (self._first_fit(each), {}), self.basis)
        noises = {name: noise for name, (noise, _) in fits.items()}
        lacking = self.for_each("Testing the timing models", lambda each: lacking_parameters(each, noises[each.name]))
        self.timing_columns = {name: tuple(parameters) for name, parameters in lacking.items() if parameters}
        if not self.timing_columns:
            return noises
        self.pulsars = NoiseModel(timing_columns=self.timing_columns).without_outliers(self.pulsars)
        return self.for_each(
            "Fitting with the missing parameters",
            lambda each: self._first_fit(each) if lacking[each.name] else noises[each.name],
        )

    def further_terms(self, first: Mapping[str, PulsarNoise], common: Process | None) -> dict[str, Progress]:
        """Each pulsar's noise with all that its search adds, and its events."""

        def searched(pulsar: Pulsar) -> Progress:
            noise = refitted(pulsar, first[pulsar.name], common)[1]
            search = PulsarSearch(pulsar, noise, common, len(self.pulsars), self.steering)
            return search.run(), search.events

        return self._resumable("Looking for more terms", searched, self.basis, common, len(self.pulsars))

    def final_fit(
        self, pulsar: Pulsar, bounded: PulsarNoise, found: PulsarNoise, common: Process | None, events: dict[str, Event]
    ) -> tuple[PulsarFit, list[Row]]:
        """The fit of the terms that were `found`, within the priors that they have in `bounded`; and a row for each."""
        noise = with_equads_as("tnequad", bounded)
        likelihood = SearchLikelihood(pulsar, noise, common)
        fit = fit_pulsar(likelihood, noise)
        search = PulsarSearch(pulsar, fit.noise, common, len(self.pulsars), self.steering)
        search.events = events
        weighed = search.beside_white_noise(search.with_stand_ins(search.weigh_all(modes_too=False)))
        parameters = likelihood.parameters_of(search.noise)
        log_likelihood = likelihood(parameters)[0] - likelihood.log_prior(parameters)
        kept = as_stated(with_equads_as("t2equad", likelihood.noise_at(parameters)), without_telescope_priors(found))
        if keeps_silent_dm_noise(pulsar, kept, self.steering):
            search.noise, kept = (each.with_terms(dm_noise(pulsar)) for each in (search.noise, kept))
        return fit._replace(noise=kept, log_likelihood=log_likelihood), search.rows(weighed)

    def notes(self, fits: Sequence[PulsarFit], choice: Sequence[Row]) -> list[Note]:
        one_band = "its TOAs lie in one band, so DM noise cannot be told from red noise"
        fitted_out = ", and is fitted out here"
        return [
            *(Note("info", pulsar.name, one_band, "noise") for pulsar in self.pulsars if not has_bands(pulsar)),
            *self.start.notes,
            *(note for fit in fits for note in fit.notes),
            *(lacking_parameters_note(name, own, fitted_out) for name, own in self.timing_columns.items()),
            *(change_notes(choice) if self.stated else []),
            *bound_notes((each for fit in fits for each in fit.on_bounds if not each.harmless), "fit"),
        ]
