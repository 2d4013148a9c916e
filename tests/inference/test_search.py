import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import close, ideal_array, note_texts, within
from noisy_arrays import EVENT_MJD, EVENTS, KINDS, PROCESSES, bare_pulsar, noisy_array, with_noise
from scipy.special import expit, logsumexp

import pint_optstat as po
from pint_optstat.engine.reduction import reduce_pulsar
from pint_optstat.engine.whitener import Whitener
from pint_optstat.inference.posterior.grid import Grid
from pint_optstat.inference.posterior.likelihood import PulsarLikelihood
from pint_optstat.inference.sampling import sampler
from pint_optstat.inference.search import outliers
from pint_optstat.inference.search.events import loudest_events
from pint_optstat.inference.search.pulsar_search import PulsarSearch
from pint_optstat.inference.search.terms.dispersion import dm_noise
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import PulsarNoise, spin_noise


def found(model):
    return [row for row in model.choice if row["probability"] > 0.9]


@pytest.mark.parametrize(
    "kind", [pytest.param(each, marks=[pytest.mark.slow] * (each not in ("dm", "dip"))) for each in KINDS]
)
def test_each_strong_term_is_found_with_its_values(kind):
    (pulsar,), truth = noisy_array(1, [kind], count=1)
    model = po.load_noise("auto", [pulsar])
    rows = found(model)
    assert {row["term"] for row in rows} == {kind}
    if kind in PROCESSES:
        own = next(each for row in rows if (each := model[pulsar.name].find(row["name"])).is_diagonal)
        true = truth[pulsar.name].processes[0]
        within(own.values[0], true.values[0], 0.2)
        within(own.values[1], true.values[1], 0.8)
    elif kind in EVENTS:
        within(rows[0]["mjd"], EVENT_MJD, 60)
        close(rows[0]["seconds"], EVENTS[kind][2], 0.4)
    else:
        assert np.array_equal(model.outliers[pulsar.name].mask(pulsar), outliers.marked(pulsar, truth[pulsar.name]))


@pytest.mark.slow
def test_the_choice_is_blind_and_reads_back(tmp_path, monkeypatch):
    monkeypatch.setattr(sampler, "GOOD_SAMPLE_SIZE", 10)
    pulsars, _ = noisy_array(2, ["dip", "solar_wind", "outlier"], count=2, amplitude=1e-14)
    analysis = po.Analysis(pulsars, "auto", modes=5, draws=20, jobs=1)
    negated = po.Analysis([replace(pulsars[0], residuals=-pulsars[0].residuals), pulsars[1]], "auto", modes=5, jobs=1)
    result = analysis.result()
    ours, theirs = ([(row["pulsar"], row["name"]) for row in found(each.noise)] for each in (analysis, negated))
    assert ours == theirs and {"dip", "solar_wind", "outlier"} <= {row.term for row in result.noise_choice if row.kept}
    assert "found dip" in str(result)
    po.save_noise(analysis.noise, pulsars, tmp_path / "noise.json")
    po.save_chain(analysis.chain, tmp_path / "chain.npz")
    again = po.optimal_statistic(pulsars, tmp_path / "noise.json", chain=tmp_path / "chain.npz", modes=5)
    close([again.snr, *again.draws.snr], [result.snr, *result.draws.snr], 1e-7)
    result.save(tmp_path / "report")
    assert "dip_1" in (tmp_path / "report/report.html").read_text()


def test_one_band_keeps_dm_noise_and_says_that_it_cannot_tell():
    pulsars = ideal_array(2)
    model = po.load_noise("auto", pulsars, red_modes=5)
    assert (
        model[pulsars[0].name].find("dm_gp")
        and "cannot be told from red noise" in note_texts(model)
        and not found(model)
    )


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [(), ("dm",), ("outlier",), ("solar_wind",)])
def test_a_fit_that_lacks_what_moves_the_answer_gets_no_verdict(kinds):
    result = po.optimal_statistic(noisy_array(3, kinds, count=8, amplitude=1e-14)[0], "fit", modes=10, red_modes=10)
    assert result.verdict.trusted == (not kinds) == ("noise='auto'" not in str(result).splitlines()[0])


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [(), ("dm",), ("outlier",), ("dip",)])
def test_a_stated_model_is_held_to_the_same(kinds):
    pulsars, truth = noisy_array(4, kinds, count=8, amplitude=1e-14)
    white_only = po.optimal_statistic(pulsars, "none", modes=10, amplitude=1e-14)
    assert white_only.verdict.trusted == (not kinds) == ("lacks" not in note_texts(white_only))
    assert "lacks" not in note_texts(po.optimal_statistic(pulsars, truth, modes=10))


def test_realisations_of_the_weighted_noise_have_the_precision_as_their_covariance():
    (pulsar,), truth = noisy_array(1, ["dm"], count=1, epochs=25)
    noise = truth[pulsar.name]
    weighted = Whitener(pulsar, noise, noise.processes).weighted(pulsar.data, 20_000, np.random.default_rng(0))
    precision = PulsarLikelihood(pulsar, noise).precision(noise)
    close(weighted[:, 0], precision.data, 1e-6)
    close(np.mean(weighted[:, 1:] ** 2, axis=1), precision.diagonal(), 0.05)


def test_an_events_chi2_is_that_of_its_template():
    (pulsar,), truth = noisy_array(1, ["dip"], count=1, epochs=40)
    noise = truth[pulsar.name].without("dip")
    for event in loudest_events(pulsar, PulsarLikelihood(pulsar, noise).precision(noise), chromatic=True):
        template = event.as_process("event").resolved_basis.columns(pulsar)
        column, data = Whitener(pulsar, noise, [])(np.column_stack([template, pulsar.data])).T
        close(event.chi2, (column @ data) ** 2 / (column @ column), 0.01)


def test_a_killed_search_resumes_to_the_same_model(tmp_path, monkeypatch):
    pulsars = noisy_array(5, ["dip"], count=2, epochs=30)[0]
    options = {"noise": "auto", "red_modes": 5, "jobs": 1, "checkpoint": tmp_path}
    whole = po.fit_noise(pulsars, **options)
    monkeypatch.setattr(PulsarSearch, "run", None)
    resumed = po.fit_noise(pulsars, **options)
    assert resumed.model == whole.model and resumed.model.choice == whole.model.choice
    with pytest.raises(TypeError):
        po.fit_noise([replace(each, residuals=2 * each.residuals) for each in pulsars], **options)


def test_the_pages_show_true_values_and_name_what_enterprise_lacks(tmp_path, cli):
    (pulsar,), _ = noisy_array(1, ["dm", "dip", "outlier"], count=1)
    po.write_feather(replace(pulsar, name="<b>J1"), tmp_path / "one.feather")
    for _ in range(2):
        status, printed, errors = cli("noise", tmp_path / "one.feather", "--noise", "auto", "--out", tmp_path / "out")
        assert status == 0, errors
    assert "lacks them: <b>J1 (dip_1, outliers)" in printed
    page = (tmp_path / "out/noise-_b_J1.html").read_text()
    assert "&lt;b&gt;J1" in page and "<b>" not in page and page.count("<img") == 2
    values = {
        row["name"]: row for row in json.loads((tmp_path / "out/noise_values.json").read_text())["values"]["<b>J1"]
    }
    for name, true in {"dm_gp_log10_A": -13, "dm_gp_gamma": 2.7, "north_efac": 1, "dip_1_size": -3e-6}.items():
        width = values[name]["high"] - values[name]["low"]
        assert abs(values[name]["value"] - true) < 2 * width < 2.5 * abs(true), name
    events = list(csv.DictReader((tmp_path / "out/events.csv").read_text().splitlines()))
    assert [row["term"] for row in events] == ["dip", *["outlier"] * 3]
    exported = json.loads((tmp_path / "out/enterprise_noise.json").read_text())
    assert exported["<b>J1_dm_gp_log10_A"] == values["dm_gp_log10_A"]["value"] and "<b>J1_dm_gp_components" in exported


def test_in_a_narrow_band_the_probabilities_are_those_of_the_joint_integral():
    rng = np.random.default_rng(3)
    bare = bare_pulsar("J1", np.array([1.0, 0, 0]), rng, 40)
    pulsar = with_noise(replace(bare, frequencies=rng.uniform(1380, 1420, 120), sun=None), ["red"], rng, 3)[0]
    red, dm = spin_noise(FourierBasis(pulsar.span, 30)).at((-13, 3)), dm_noise(pulsar)
    search = PulsarSearch(pulsar, PulsarNoise((red, dm), True), None, 1)
    found = {each.term.name: each.probability for each in search.with_stand_ins(search.weigh_all(modes_too=False))}
    reduced, grid = reduce_pulsar(pulsar, PulsarNoise(), [red.basis, dm.basis]), Grid(dm, (45, 7))
    with_dm = [
        Grid(red, (45, 7)).log_likelihoods(reduced.absorb([dm.at((amplitude, gamma))]))
        for amplitude in grid.centres(0)
        for gamma in grid.centres(1)
    ]
    log_factor = logsumexp(with_dm) - np.log(len(with_dm)) - logsumexp(with_dm[0])
    within(found["dm"], expit(log_factor), 0.06)
    assert found["dm"] > 0.45
