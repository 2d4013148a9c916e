from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, close, ideal_array, irregular_array, note_texts, within

import pint_optstat as po
from pint_optstat.inference.posterior.likelihood import PulsarLikelihood
from pint_optstat.noise.process import Process

PULSARS, NOISE = irregular_array(8, count=3, epochs=80, amplitude=2e-14)


def test_likelihood_is_the_dense_one_and_its_gradient_is_right():
    common = Process.power_law("gw", replace(NOISE[PULSARS[0].name].intrinsic.basis, modes=11), 2e-14, 13 / 3)
    likelihoods = [PulsarLikelihood(pulsar, NOISE[pulsar.name], common) for pulsar in PULSARS]
    points = [each.parameters_of(NOISE[each.pulsar.name]) for each in likelihoods]
    expected = po.DenseArray(PULSARS, NOISE, amplitude=2e-14, modes=11).first_order_log_likelihood(correlated=False)
    close(sum(each(point)[0] for each, point in zip(likelihoods, points, strict=True)), expected, 1e-11)
    likelihood, point = likelihoods[0], points[0]
    slopes = [(likelihood(point + step)[0] - likelihood(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    within(likelihood(point)[1], slopes, 1e-5 * np.abs(slopes).max())
    close(likelihood.parameters_of(likelihood.noise_at(point)), point, 1e-10)


def test_single_fits_beat_the_truth_and_random_restarts():
    from pint_optstat.inference.fit.pulsar_fit import _climb

    pulsars, noise = irregular_array(8, count=3, epochs=80, amplitude=0.0)
    fit, rng = po.fit_noise(pulsars, joint=False, dm_noise=True, red_modes=8), np.random.default_rng(0)
    assert fit.converged
    assert fit.model.common_amplitude is None
    for pulsar in pulsars:
        likelihood = PulsarLikelihood(pulsar, noise[pulsar.name])
        truth = likelihood.parameters_of(noise[pulsar.name])
        starts = [np.concatenate([truth[:-4], rng.uniform([-16, 0, -16, 0], [-13, 7, -13, 7])]) for _ in range(6)]
        assert fit.log_likelihoods[pulsar.name] >= likelihood(truth)[0]
        assert (
            fit.log_likelihoods[pulsar.name] > max(_climb(likelihood, start).log_likelihood for start in starts) - 0.05
        )


@pytest.mark.parametrize("gamma", [13 / 3, None])
def test_joint_fit_finds_the_common_process(gamma):
    model = po.fit_noise(ideal_array(10, amplitude=2e-14), gamma=gamma, red_modes=12).model
    close(model.common_amplitude, 2e-14, 0.25)
    within(model.common_gamma, 13 / 3, 0.5)


def test_fit_is_the_same_for_any_number_of_workers_and_reads_back(tmp_path):
    one, two = (po.fit_noise(PULSARS, red_modes=8, modes=5, jobs=jobs).model for jobs in (1, 2))
    assert one == two
    po.save_noise(one, PULSARS, tmp_path / "noise.json")
    read, kept = (po.optimal_statistic(PULSARS, noise, modes=5) for noise in (tmp_path / "noise.json", one))
    close([read.snr, read.sigma], [kept.snr, kept.sigma], 1e-10)
    assert "was fitted with" in note_texts(po.load_noise(tmp_path / "noise.json", PULSARS, red_modes=30))


def test_bounds_and_an_absent_common_process_are_reported():
    quiet = ideal_array(3)
    quiet[0] = replace(quiet[0], residuals=1e-3 * quiet[0].residuals)
    notes = [str(note) for note in po.fit_noise(quiet, red_modes=5).model.notes if note.kind == "warning"]
    assert any("no common process" in note for note in notes)
    assert any(f"sits on the lower bound of efac (0.01) in {quiet[0].name};" in note for note in notes)


def test_a_fit_names_the_terms_of_the_files_own_model_that_it_lacks():
    pytest.importorskip("pyarrow")
    pulsars = po.load(ROOT / "testdata/formats/2/pulsars")[:1]
    assert "has dm_gp, dmexp, n_earth, which this fit leaves out" in note_texts(
        po.fit_noise(pulsars, red_modes=4).model
    )
    fitted = po.fit_noise(pulsars, noise="par").model
    assert "leaves out" not in note_texts(fitted) and len(fitted[pulsars[0].name].waveforms) == 2
