from dataclasses import replace

import numpy as np
import pytest
from helpers import close, ideal_array, note_texts, within
from noisy_arrays import EVENT_MJD, EVENTS, KINDS, PROCESSES, noisy_array

import pint_optstat as po
from pint_optstat.inference.sampling import sampler
from pint_optstat.inference.search import outliers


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
        assert np.array_equal(*(outliers.marked(pulsar, each[pulsar.name]) for each in (model, truth)))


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
