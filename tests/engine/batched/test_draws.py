from dataclasses import replace

import numpy as np
import pytest
from helpers import close, irregular_array, note_texts, within

import pint_optstat as po
from pint_optstat.inference.chain import Chain

PULSARS, NOISE = irregular_array(11, amplitude=1e-14)
DRAWS = 6


def prior_chain(free_gamma, terms=("red_noise",)):
    """From the whole of the usual priors, so that the quick route's guards are met too."""
    rng = np.random.default_rng(0)
    columns = {"gw_log10_A": np.array([-14, -14.5, -13, -18, -19.5, -12.5])}
    columns |= {"gw_gamma": rng.uniform(3.5, 6, DRAWS)} if free_gamma else {}
    for name in (f"{pulsar.name}_{term}" for pulsar in PULSARS for term in terms):
        columns |= {f"{name}_log10_A": rng.uniform(-20, -12, DRAWS), f"{name}_gamma": rng.uniform(0, 7, DRAWS)}
    return Chain(columns)


def noise_of_draw(chain, row):
    def drawn(name, term):
        if f"{name}_{term.name}_gamma" not in chain.columns:
            return term
        return term.at(chain[f"{name}_{term.name}_{key}"][row] for key in ("log10_A", "gamma"))

    pulsars = {
        name: own.with_terms(*(drawn(name, term) for term in own.processes)) for name, own in NOISE.pulsars.items()
    }
    return replace(NOISE, pulsars=pulsars)


@pytest.mark.parametrize(("modes", "tolerance"), [(5, 1e-7), (12, 1e-7), (None, 1e-2)])
@pytest.mark.parametrize(("free_gamma", "terms"), [(False, ("red_noise",)), (True, ("red_noise", "dm_gp"))])
def test_each_draw_equals_a_run_at_its_noise(modes, tolerance, free_gamma, terms):
    chain = prior_chain(free_gamma, terms)
    draws = po.Analysis(PULSARS, NOISE, modes=modes, red_modes=8, chain=chain).result(draw_pairs=True).draws
    for row in range(DRAWS):
        gamma = chain["gw_gamma"][row] if free_gamma else 13 / 3
        alone = po.Analysis(
            PULSARS, noise_of_draw(chain, row), amplitude=10 ** chain["gw_log10_A"][row], gamma=gamma, modes=modes
        )
        close(draws["sigma"][row], alone.estimate.sigma, tolerance / 10)
        within(draws["snr"][row], alone.estimate.snr, tolerance)
        within(draws["pair_rho"][row], alone.pairs.rho, tolerance * alone.pairs.sigma)
        joint = alone.components()
        within(
            draws["components"]["monopole"]["amplitude_squared"][row],
            joint.amplitude_squared[1],
            3 * tolerance * joint.sigma[1],
        )


@pytest.mark.parametrize("modes", [5, None])
def test_a_given_gamma_fixes_the_template_but_not_P(modes):
    chain = prior_chain(free_gamma=True).take([0])
    found = po.Analysis(PULSARS, NOISE, modes=modes, red_modes=8, chain=chain, gamma=4.0).marginalisation.draws()
    own = po.DenseArray(PULSARS, noise_of_draw(chain, 0), amplitude=1e-14, gamma=chain["gw_gamma"][0], modes=modes)
    template = po.DenseArray(PULSARS, amplitude=0, gamma=4.0, modes=modes)
    inverses = [np.linalg.inv(own.P(i)) for i in range(len(PULSARS))]
    information = sum(
        np.trace(inverses[i] @ template.S_tilde(i, j) @ inverses[j] @ template.S_tilde(j, i)) for i, j in own.pairs
    )
    close(found.sigma, information**-0.5, 1e-8 if modes else 1e-3)


def test_draws_do_not_depend_on_the_number_of_workers():
    chain = prior_chain(free_gamma=True).take(np.arange(300) % DRAWS)
    one, two = (po.optimal_statistic(PULSARS, NOISE, modes=5, chain=chain, jobs=jobs).draws for jobs in (1, 2))
    assert one == two


def test_a_missing_column_is_an_error_and_an_unused_one_is_named():
    columns = dict(prior_chain(free_gamma=False).columns)
    extra = f"{PULSARS[0].name}_one_efac"
    result = po.optimal_statistic(PULSARS, NOISE, modes=5, chain=Chain(columns | {extra: np.linspace(1, 2, DRAWS)}))
    assert extra in note_texts(result) and not result.verdict.trusted
    del columns[f"{PULSARS[1].name}_red_noise_gamma"]
    with pytest.raises(po.InputError, match=r"no column J.*_red_noise_gamma"):
        po.Analysis(PULSARS, NOISE, chain=Chain(columns))


def test_a_draw_of_many_processes_is_reduced_through_its_gram_matrix(monkeypatch):
    chain = prior_chain(free_gamma=True, terms=("red_noise", "dm_gp"))
    engine = po.Analysis(PULSARS, NOISE, modes=5, red_modes=8, chain=chain).marginalisation.engine
    expected = [(engine.filtered(row), engine.reduced(row)[0]) for row in range(DRAWS)]
    monkeypatch.setattr("pint_optstat.engine.batched.draws._MOST_FOR_QR", 0)
    assert engine.reduced(0)[0].matrix.shape == (10, 10)
    for row, (filtered, reduced) in enumerate(expected):
        close(engine.filtered(row).overlaps, filtered.overlaps, 1e-8)
        within(engine.filtered(row).X, filtered.X, 1e-8 * np.abs(filtered.X).max())
        within(engine.reduced(row)[0].log_likelihood, reduced.log_likelihood, 1e-7)
