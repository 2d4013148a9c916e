"""One whitening serves every check of a pulsar, and gives what a fresh one would."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from helpers import survey_pulsars, within

from pint_optstat.engine import projection
from pint_optstat.engine.design import split_space
from pint_optstat.engine.whitener import Whitener
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import PulsarNoise, dm_noise, spin_noise
from pint_optstat.noise.white import WhiteTerm, white_noise


@pytest.fixture
def model():
    (pulsar,) = survey_pulsars(1, epochs=30)
    pulsar = replace(pulsar, residuals=pulsar.errors * np.random.default_rng(0).standard_normal(len(pulsar.times)))
    spin = spin_noise(FourierBasis(pulsar.span, 12)).at((-13.5, 3.0))
    dm = dm_noise(FourierBasis(pulsar.span, 15)).at((-13.3, 2.0))
    return pulsar, PulsarNoise((WhiteTerm("efac", 1.3), WhiteTerm("ecorr", 4e-7), spin, dm))


def precision(pulsar, noise):
    """G P⁻¹ Gᵀ, as the paper writes it."""
    factors = np.hstack([each.factor(each.resolved_basis.columns(pulsar)) for each in noise.processes])
    G = split_space(pulsar.data_design, complete=True)[1]
    return G @ np.linalg.solve(G.T @ (white_noise(pulsar, noise.white).dense() + factors @ factors.T) @ G, G.T)


def chi2(pulsar, noise):
    return np.sum(Whitener(pulsar, noise, noise.processes)(pulsar.data[:, None]) ** 2)


def test_no_result_depends_on_what_was_asked_before(model):
    pulsar, noise = model
    spin, dm = noise.processes
    others = noise.without(dm.name), noise.with_terms(spin.at((-14.5, 6.0))), noise.with_white([WhiteTerm("efac", 2.0)])
    for each in (*others, noise):
        assert chi2(pulsar, each) == chi2(copy(pulsar), each)
        within(chi2(pulsar, each), pulsar.data @ precision(pulsar, each) @ pulsar.data, 1e-8)


def test_another_spectrum_costs_no_product_of_columns(model, monkeypatch):
    pulsar, noise = model
    before = chi2(pulsar, noise)
    monkeypatch.setattr(projection, "inner_products", None)
    assert chi2(pulsar, noise.with_terms(noise.processes[0].at((-13.0, 3.0)))) < before


def test_products_are_those_of_the_whitened_columns(model):
    pulsar, noise = model
    whitener, date = Whitener(pulsar, noise, noise.processes), np.median(pulsar.times) + 3600
    step, absorbed = pulsar.times > date, pulsar.design_matrix[:, 1]
    later = whitener.slow_block(np.full(len(step), 1e-6), lambda times: 1.0 * (times[:, None] > date))
    rows = whitener.products([later, whitener.block(np.column_stack([pulsar.data, absorbed]))])
    columns = np.column_stack([1e-6 * step, pulsar.data])
    within(rows[:, :2].T @ rows[:, :2], columns.T @ precision(pulsar, noise) @ columns, 1e-7)
    assert not rows[:, 2].any()


def test_weighted_realisations_have_the_precision_as_their_covariance(model):
    pulsar, noise = model
    weighted = Whitener(pulsar, noise, noise.processes).weighted(pulsar.data, 4000, np.random.default_rng(1))
    expected, slow = precision(pulsar, noise), noise.processes[0].resolved_basis.columns(pulsar)
    within(weighted[:, 0], expected @ pulsar.data, 1e-8 * np.abs(weighted[:, 0]).max())
    within(np.mean((slow.T @ weighted[:, 1:]) ** 2, axis=1) / np.diag(slow.T @ expected @ slow), 1, 0.1)
