"""The noise of a whole array from its data, with an uncorrelated common process in the model throughout."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from ...data.pulsar import Pulsar
from ...noise.bases import FourierBasis
from ...noise.model import NoiseModel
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
from .journal import Progress, remembered
from .pulsar_search import PulsarSearch, refitted
from .starting import beside_the_stated, change_notes, keeps_silent_dm_noise, lacking_parameters, starting_noise
from .steering import Steering
from .terms.base import has_bands
from .terms.dispersion import dm_noise
from .white_priors import SearchLikelihood, without_telescope_priors

Found = TypeVar("Found")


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
    start = stated or NoiseModel()
    steering.check(pulsars, start)
    stated_common = common if len(pulsars) > 1 else None
    searched = stated_common and priors.on("", stated_common)
    longest_first = sorted(pulsars, key=lambda pulsar: -pulsar.design_matrix.size)

    def for_each(label: str, job: Callable[[Pulsar], Found]) -> dict[str, Found]:
        def guarded(index: int) -> Found:
            try:
                return job(longest_first[index])
            except FloatingPointError as error:
                name = longest_first[index].name
                raise InputError(f"the noise of {name} cannot be found, as {error}; see the check command") from None

        found = parallel_map(guarded, range(len(pulsars)), jobs, label)
        return dict(sorted(zip((pulsar.name for pulsar in longest_first), found, strict=True)))

    def first_fit(pulsar: Pulsar) -> Progress:
        noise = starting_noise(pulsar, start[pulsar.name], basis, steering)
        return fit_pulsar(SearchLikelihood(pulsar, noise), noise if start[pulsar.name].white else None).noise, {}

    def searched_under(common: Process | None, pulsar: Pulsar) -> Progress:
        search = PulsarSearch(pulsar, refitted(pulsar, first[pulsar.name], common)[1], common, len(pulsars), steering)
        return search.run(), search.events

    def resumable(label: str, step: Callable[[Pulsar], Progress], *settings: object) -> dict[str, Progress]:
        return for_each(
            label,
            lambda pulsar: remembered(
                checkpoint, pulsar, (settings, steering, start[pulsar.name]), partial(step, pulsar)
            ),
        )

    first = {name: noise for name, (noise, _) in resumable("Fitting white, red and DM noise", first_fit, basis).items()}
    lacking = for_each("Testing the timing models", lambda pulsar: lacking_parameters(pulsar, first[pulsar.name]))
    columns = {name: tuple(names) for name, names in lacking.items() if names}
    pulsars = NoiseModel(timing_columns=columns).without_outliers(pulsars)
    longest_first = sorted(pulsars, key=lambda pulsar: -pulsar.design_matrix.size)
    again = (
        for_each(
            "Fitting with the missing parameters", lambda each: first_fit(each)[0] if each.name in columns else None
        )
        if columns
        else {}
    )
    first |= {name: noise for name, noise in again.items() if noise}
    rough = best_common(pulsars, NoiseModel(first), searched, jobs)[0] if searched else None
    found = resumable("Looking for more terms", partial(searched_under, rough), basis, rough, len(pulsars))
    terms = NoiseModel({name: noise for name, (noise, _) in found.items()}).with_marks_as_outliers()
    usable = {each.name: each for each in terms.without_outliers(pulsars)}
    common, notes = best_common(list(usable.values()), terms, searched, jobs) if searched else (None, [])
    bounded = {
        name: priors.on_noise(name, with_equads_as("t2equad", noise).with_named_white(), WhiteTerm, Process)
        for name, noise in terms.pulsars.items()
    }
    priors.check_used()

    def settled(whole: Pulsar) -> tuple[PulsarFit, list[dict[str, Any]]]:
        pulsar, noise = usable[whole.name], with_equads_as("tnequad", bounded[whole.name])
        fit = fit_pulsar(likelihood := SearchLikelihood(pulsar, noise, common), noise)
        search = PulsarSearch(pulsar, fit.noise, common, len(pulsars), steering)
        search.events = found[pulsar.name][1]
        weighed = search.beside_white_noise(search.with_stand_ins(search.weigh_all(modes_too=False)))
        parameters = likelihood.parameters_of(search.noise)
        log_likelihood = likelihood(parameters)[0] - likelihood.log_prior(parameters)
        kept = as_stated(
            with_equads_as("t2equad", likelihood.noise_at(parameters)), without_telescope_priors(terms[pulsar.name])
        )
        if keeps_silent_dm_noise(pulsar, kept, steering):
            search.noise, kept = (each.with_terms(dm_noise(pulsar)) for each in (search.noise, kept))
        marked = PulsarSearch(whole, found[pulsar.name][0], rough, len(pulsars))
        rows = search.rows(weighed) + marked.outlier_rows()
        rows = beside_the_stated(rows, whole, kept, stated) if stated else rows
        return fit._replace(noise=kept, log_likelihood=log_likelihood), rows

    fits = for_each("Fitting and weighing the terms", settled)
    model = replace(
        terms,
        pulsars={name: fit.noise for name, (fit, _) in fits.items()},
        source="auto",
        span=basis.span,
        timing_columns=columns,
        files=start.files,
    )
    model = with_common(model, stated_common.at(common.values)) if common and stated_common else model
    text = "its TOAs lie in one band, so DM noise cannot be told from red noise"
    notes += [Note("info", pulsar.name, text, "noise") for pulsar in pulsars if not has_bands(pulsar)]
    notes += [*start.notes, *(note for fit, _ in fits.values() for note in fit.notes)]
    notes += [lacking_parameters_note(name, own, ", and is fitted out here") for name, own in columns.items()]
    notes += change_notes(row for _, rows in fits.values() for row in rows) if stated else []
    notes += bound_notes((each for fit, _ in fits.values() for each in fit.on_bounds if not each.harmless), "fit")
    return NoiseFit(
        replace(model, choice=tuple(row for _, rows in fits.values() for row in rows), made_by="search").with_notes(
            notes
        ),
        {name: fit.log_likelihood for name, (fit, _) in fits.items()},
        all(fit.converged for fit, _ in fits.values()),
    )
