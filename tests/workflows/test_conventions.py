from dataclasses import replace

import numpy as np
import pytest
from helpers import irregular_array, note_texts

import pint_optstat as po
from pint_optstat.data.units import TEMPONEST_DM_UNIT
from pint_optstat.workflows.noise_choice import conventions


@pytest.mark.parametrize("misread", [True, False])
def test_a_run_stops_testing_the_equad_once_the_most_telling_pulsars_have_decided(misread):
    rng, pulsars, noise = np.random.default_rng(0), [], {}
    for pulsar in irregular_array(0, count=9, epochs=100)[0]:
        efac, equad = 2.0, 5e-7
        spread = np.hypot(efac * pulsar.errors, equad if misread else efac * equad)
        pulsars.append(replace(pulsar, residuals=spread * rng.standard_normal(len(spread))))
        noise |= {f"{pulsar.name}_efac": efac, f"{pulsar.name}_log10_t2equad": np.log10(equad)}
    notes = note_texts(po.optimal_statistic(pulsars, noise, amplitude=1e-16, modes=5))
    assert ("3 most telling pulsars clearly prefer an EQUAD added after EFAC" in notes) == misread
    assert ("prefer" in notes) == misread


def test_a_run_stops_testing_the_equad_once_the_most_telling_pulsars_overrule_an_ill_fitting_one(monkeypatch):
    rng, pulsars, noise, tested = np.random.default_rng(0), [], {}, []
    for index, pulsar in enumerate(irregular_array(0, count=9, epochs=100)[0]):
        efac, equad = 0.5, 2e-6
        spread = efac * np.hypot(pulsar.errors, equad) * (10 if index == 4 else 1)
        pulsars.append(replace(pulsar, residuals=spread * rng.standard_normal(len(spread))))
        noise |= {f"{pulsar.name}_efac": efac, f"{pulsar.name}_log10_t2equad": np.log10(equad)}
    plain = conventions.reading_gains
    monkeypatch.setattr(conventions, "reading_gains", lambda *given: tested.append(given[0]) or plain(*given))
    notes = note_texts(po.optimal_statistic(pulsars, noise, amplitude=1e-16, modes=5))
    assert "prefer" not in notes
    assert len(tested) == 3
    assert pulsars[4].name in [pulsar.name for pulsar in tested]


@pytest.mark.parametrize("misread", [True, False])
def test_a_run_stops_testing_dm_units_only_once_the_first_pulsars_confirm_them(monkeypatch, misread):
    rng, pulsars, noise, tested = np.random.default_rng(0), [], {}, []
    for pulsar in irregular_array(0, count=7, epochs=100)[0]:
        values = {f"{pulsar.name}_dm_gp_log10_A": -12.0, f"{pulsar.name}_dm_gp_gamma": 2.0}
        (process,) = po.load_noise(values, [pulsar], red_modes=30)[pulsar.name].processes
        factor = replace(process, unit=TEMPONEST_DM_UNIT if misread else 1.0).factor(process.basis.columns(pulsar))
        white = pulsar.errors * rng.standard_normal(len(factor))
        pulsars.append(replace(pulsar, residuals=white + factor @ rng.standard_normal(factor.shape[1])))
        noise |= values
    plain = conventions.reading_gains
    monkeypatch.setattr(conventions, "reading_gains", lambda *given: tested.append(given) or plain(*given))
    notes = note_texts(po.optimal_statistic(pulsars, noise, amplitude=1e-16, modes=5))
    assert ("prefer DM noise in TempoNest's units" in notes, len(tested)) == (misread, 7 if misread else 3)
