from dataclasses import replace

import numpy as np
import pytest
from helpers import close, irregular_array

import pint_optstat as po
from pint_optstat.engine.sparse.design import disjoint_columns
from pint_optstat.noise.white import WhiteNoise


@pytest.mark.parametrize("whole_epochs", [True, False])
def test_dmx_columns_are_fitted_out_apart_to_the_same_result(whole_epochs):
    pulsars, noise = irregular_array(0, count=2, epochs=440)
    for index, pulsar in enumerate(pulsars):
        bins = pulsar.times // (86400 * 100) if whole_epochs else np.arange(len(pulsar.times)) // 25
        dm = pulsar.frequencies[:, None] ** -2.0
        dmx = (bins[:, None] == np.unique(bins)) * dm
        # DM itself, a repeat and a column of zeros make it singular three times over.
        pulsars[index] = replace(pulsar, design_matrix=np.hstack([pulsar.design_matrix, dm, dmx, dmx[:, :1], 0 * dm]))
    white = WhiteNoise(pulsars[0], noise[pulsars[0].name].white)
    assert len(disjoint_columns(pulsars[0].design_matrix, white)[0]) >= 12
    fast, dense = (kind(pulsars, noise, amplitude=5e-15, modes=6) for kind in (po.Analysis, po.DenseArray))
    close(fast.estimate, [dense.amplitude_squared, dense.sigma], 1e-8)
    assert [each.degrees_of_freedom for each in fast.model.reduced] == [dense.G(i).shape[1] for i in range(2)]
