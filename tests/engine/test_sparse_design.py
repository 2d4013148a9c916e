from dataclasses import replace

import numpy as np
import pytest
from helpers import close, irregular_array

import pint_optstat as po
from pint_optstat.engine.design import split_space
from pint_optstat.engine.sparse import epochs
from pint_optstat.engine.sparse.design import disjoint_columns
from pint_optstat.engine.whitener import Whitener
from pint_optstat.noise.white import WhiteNoise


def array_with_dmx(whole_epochs):
    pulsars, noise = irregular_array(0, count=2, epochs=440)
    for index, pulsar in enumerate(pulsars):
        bins = pulsar.times // (86400 * 100) if whole_epochs else np.arange(len(pulsar.times)) // 25
        dm = pulsar.frequencies[:, None] ** -2.0
        dmx = (bins[:, None] == np.unique(bins)) * dm
        # DM itself, a repeat and a column of zeros make it singular three times over.
        pulsars[index] = replace(pulsar, design_matrix=np.hstack([pulsar.design_matrix, dm, dmx, dmx[:, :1], 0 * dm]))
    return pulsars, noise


@pytest.mark.parametrize("whole_epochs", [True, False])
def test_dmx_columns_are_fitted_out_apart_to_the_same_result(whole_epochs):
    pulsars, noise = array_with_dmx(whole_epochs)
    white = WhiteNoise(pulsars[0], noise[pulsars[0].name].white)
    assert len(disjoint_columns(pulsars[0].design_matrix, white)[0]) >= 12
    fast, dense = (kind(pulsars, noise, amplitude=5e-15, modes=6) for kind in (po.Analysis, po.DenseArray))
    close(fast.estimate, [dense.amplitude_squared, dense.sigma], 1e-8)
    assert [each.degrees_of_freedom for each in fast.model.reduced] == [dense.G(i).shape[1] for i in range(2)]


@pytest.mark.parametrize(("whole_epochs", "order"), [(True, "C"), (False, "F")])
def test_the_whitener_gives_the_dense_likelihood_with_dmx_columns(whole_epochs, order):
    (pulsar, _), noise = array_with_dmx(whole_epochs)
    pulsar, own = replace(pulsar, design_matrix=pulsar.design_matrix.copy(order)), noise[pulsar.name]
    whitener = Whitener(pulsar, own, own.processes)
    assert whitener.timing.sparse.shape[0] >= 12
    G = split_space(pulsar.design_matrix, complete=True)[1]
    factors = np.hstack([each.factor(each.resolved_basis.columns(pulsar)) for each in own.processes])
    covariance = G.T @ (WhiteNoise(pulsar, own.white).dense() + factors @ factors.T) @ G
    data = G.T @ pulsar.residuals
    chi2 = data @ np.linalg.solve(covariance, data)
    close(np.sum(whitener(pulsar.residuals[:, None]) ** 2), chi2, 1e-8)
    close(whitener.log_likelihood(pulsar.residuals), -(chi2 + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2, 1e-9)


@pytest.mark.parametrize("dmx_days", [None, 100, 1])
def test_the_kernel_once_an_epoch_gives_what_it_does_at_each_toa(monkeypatch, dmx_days):
    pulsars, noise = irregular_array(1, count=2, epochs=300)
    rng = np.random.default_rng(0)
    for index, pulsar in enumerate(pulsars):
        pulsar = pulsar.take(rng.permutation(np.arange(len(pulsar.times)).repeat(2)))
        columns = [pulsar.design_matrix]
        if dmx_days:  # with a DM for each day, an epoch at one frequency is fitted out whole
            bins = pulsar.times // (86400 * dmx_days)
            columns.append((bins[:, None] == np.unique(bins)) * pulsar.frequencies[:, None] ** -2.0)
        pulsars[index] = replace(pulsar, design_matrix=np.hstack(columns))
    without_dm = {name: replace(own, terms=(*own.white, own.processes[0])) for name, own in noise.pulsars.items()}
    noise = replace(noise, pulsars=without_dm)
    quick = po.Analysis(pulsars, noise, amplitude=5e-15, gamma=3.0)
    bases = [quick.model.basis, noise[pulsars[0].name].processes[0].basis]
    assert epochs.shared_epochs(pulsars[0], bases).shape[0] == 300
    assert epochs.shared_epochs(pulsars[0], [*bases, replace(bases[1], chromatic_index=2.0)]) is None
    monkeypatch.setattr(epochs, "_FEWEST_COLUMNS", np.inf)
    plain = po.Analysis(pulsars, noise, amplitude=5e-15, gamma=3.0)
    close(quick.estimate, plain.estimate, 1e-6)
    for found, expected in zip(quick.model.reduced, plain.model.reduced, strict=True):
        assert found.degrees_of_freedom == expected.degrees_of_freedom
        close(found.chi2, expected.chi2, 1e-7)
