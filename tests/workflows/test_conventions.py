from dataclasses import replace

import numpy as np
import pytest
from helpers import irregular_array, note_texts

import pint_optstat as po


@pytest.mark.parametrize("misread", [True, False])
def test_a_run_stops_testing_the_equad_once_the_most_telling_pulsars_have_decided(misread):
    rng, pulsars, noise = np.random.default_rng(0), [], {}
    for pulsar in irregular_array(0, count=9, epochs=100)[0]:
        efac, equad = 2.0, 5e-7
        spread = np.hypot(efac * pulsar.errors, equad if misread else efac * equad)
        pulsars.append(replace(pulsar, residuals=spread * rng.standard_normal(len(spread))))
        noise |= {f"{pulsar.name}_efac": efac, f"{pulsar.name}_log10_t2equad": np.log10(equad)}
    notes = note_texts(po.optimal_statistic(pulsars, noise, amplitude=1e-16, modes=5))
    assert ("4 most telling pulsars clearly prefer an EQUAD added after EFAC" in notes) == misread
    assert ("prefer" in notes) == misread
