"""A referee's objections: a clock or an ephemeris error, two noise models in one report, a stuck chain."""

import numpy as np
import pytest
from helpers import close, ideal_array, irregular_array, note_texts, realise, within
from scipy import stats
from skies import SKIES, array_with, quiet_array, with_signal

import pint_optstat as po
from pint_optstat.inference.chain import Chain
from pint_optstat.report.wording import first_sentence


def analysed(pulsars, noise="none", **options):
    return po.optimal_statistic(pulsars, noise, **{"modes": 10, "jobs": 1} | options)


@pytest.mark.parametrize("rival, cause", [("monopole", "clock"), ("dipole", "ephemeris")])
def test_a_rival_is_named_and_no_background_is_claimed(rival, cause):
    pulsars = with_signal(quiet_array("epta", 3), 1e-14, rival, 3)
    result = analysed(pulsars)
    assert result.gaussian_sigma > 3 and result.verdict.finding is None and not result.verdict.trusted
    assert result.verdict.rival == rival and rival in result.verdict.reasons[0]
    first = str(result).splitlines()[0]
    assert rival in first and cause in first and "evidence" not in first and "joint fit, S/N" in str(result)
    chain = Chain({"gw_log10_A": np.random.default_rng(0).normal(-14, 0.03, 20)})
    over_draws = analysed(pulsars, chain=chain, components=["hd", "legendre3"])
    assert over_draws.verdict.rival == rival and list(over_draws.draws.components) == ["hd", "legendre3"]
    assert analysed(pulsars, pattern=rival).verdict.finding == "strong evidence"


def test_a_true_background_keeps_its_verdict():
    verdict = analysed(with_signal(quiet_array("nanograv", 3), 1e-14, "hd", 3)).verdict
    assert verdict.finding == "strong evidence" and verdict.rival is None and verdict.joint_snr["hd"] > 5


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("sky", SKIES)
def test_few_rivals_pass_for_a_background_and_few_backgrounds_are_lost(sky):
    """benchmarks/verdict.py does the same on 200 arrays of each kind, and with fitted noise."""
    for kind in ("monopole", "dipole", "wobble"):
        findings = [analysed(array_with(kind, sky, seed), modes=6).verdict.finding for seed in range(34)]
        assert sum(each in ("evidence", "strong evidence") for each in findings) <= 1, kind
    verdicts = [analysed(array_with("hd", sky, seed), modes=6).verdict for seed in range(40)]
    kept = [each.trusted for each in verdicts if each.gaussian_sigma >= 3]
    assert len(kept) >= 20 and np.mean(kept) >= 0.95


@pytest.fixture(scope="module")
def absorbed():
    """A loud background, and red noise in each pulsar that has taken all of its power."""
    pulsars = with_signal(quiet_array("epta", 5), 1e-14, "hd", 5)
    noise = {
        f"{each.name}_red_noise_{key}": value
        for each in pulsars
        for key, value in (("log10_A", -13.9), ("gamma", 13 / 3))
    }
    return pulsars, noise


def posterior_like_chain(pulsars, rows=600):
    rng = np.random.default_rng(0)
    columns = {"gw_log10_A": rng.normal(-14, 0.05, rows)}
    for each in pulsars:
        columns |= {
            f"{each.name}_red_noise_log10_A": rng.uniform(-18, -15, rows),
            f"{each.name}_red_noise_gamma": rng.uniform(1, 5, rows),
        }
    return Chain(columns)


def test_an_absorbed_signal_withholds_what_rests_on_the_common_process(absorbed):
    for amplitude in (None, 1e-15):
        result = analysed(*absorbed, amplitude=amplitude, pair_covariance=True, sky_map=2, lmax=1, sky_realisations=20)
        assert "far more power" in note_texts(result) and "no error bar" in str(result)
        assert result.pair_covariant.sigma is None and not result.binned.pair_covariant
        assert result.anisotropy.radiometer.p_value is None and result.anisotropy.harmonics.p_value is None
    right = analysed(absorbed[0], pair_covariance=True)
    assert "far more power" not in note_texts(right) and right.pair_covariant.sigma > right.sigma


def test_fixed_noise_that_the_draws_rule_out_gives_way_to_a_typical_draw(absorbed):
    chain = posterior_like_chain(absorbed[0])
    result = analysed(*absorbed, chain=chain, pair_covariance=True, costly_draws=2)
    row = int(np.argmin(np.abs(np.array(result.draws.snr) - result.snr)))
    assert result.common_amplitude_source == "typical draw" and f"uses draw {row + 1}, a typical one" in note_texts(
        result
    )
    close([result.snr, result.common_amplitude], [result.draws.snr[row], 10 ** chain["gw_log10_A"][row]], 1e-8)
    within(result.snr, np.median(result.draws.snr), 0.2 * np.std(result.draws.snr))
    assert result.pair_covariant.sigma > result.sigma and "[typical draw]" in str(result)


def test_a_given_amplitude_stays_with_a_warning_if_the_draws_contradict_it(absorbed):
    pulsars, chain = absorbed[0], posterior_like_chain(absorbed[0])
    quiet = {key: -20 if key.endswith("A") else value for key, value in absorbed[1].items()}
    wrong, right = (analysed(pulsars, quiet, chain=chain, amplitude=each) for each in (3e-14, 1e-14))
    close(wrong.snr, analysed(pulsars, quiet, amplitude=3e-14).snr, 1e-9)
    assert "the draws contradict the fixed noise" in note_texts(wrong) and "contradict" not in note_texts(right)


@pytest.mark.slow
def test_no_part_of_the_eptas_page_rests_on_an_amplitude_of_zero(epta):
    rng, noise = np.random.default_rng(0), po.load_noise("par", epta)
    columns = {"gw_log10_A": rng.normal(-14.65, 0.08, 10)}
    for name, own in noise.pulsars.items():
        if own.intrinsic:
            columns |= {
                f"{name}_rn_log10_A": rng.normal(own.intrinsic.values[0] - 0.1, 0.05, 10),
                f"{name}_rn_gamma": rng.normal(own.intrinsic.gamma, 0.05, 10),
            }
    assert po.optimal_statistic(epta, modes=9).common_amplitude == 0
    result = po.optimal_statistic(epta, modes=9, chain=Chain(columns), lmax=2, pair_covariance=True, costly_draws=2)
    within(np.log10(result.common_amplitude), -14.65, 0.1)
    assert result.anisotropy.harmonics.p_value > 0.05 and result.pair_covariant.sigma > 1.3 * result.sigma


def test_a_chain_of_one_repeated_row_gives_no_bayes_factor_to_quote(absorbed):
    chain = posterior_like_chain(absorbed[0])
    good, stuck = (
        analysed(absorbed[0], chain=each, bayes_factor=True, modes=4) for each in (chain, chain.take([7] * 200))
    )
    assert "has not mixed" not in first_sentence(good) and "run the sampler" not in note_texts(good)
    factor = stuck.bayes_factor
    assert not factor.quotable and factor.effective_draws == 1 and factor.error is None
    assert "has not mixed" in first_sentence(stuck) and "Bayes factor" not in first_sentence(stuck)


def test_frozen_and_slow_columns_are_named(absorbed):
    columns, name = posterior_like_chain(absorbed[0]).columns, "J1713+0747_red_noise_log10_A"
    frozen = analysed(absorbed[0], chain=Chain(columns | {name: np.full(600, -16.0)}), modes=4)
    assert f"{name} has one value in every draw" in note_texts(frozen) and "has not mixed" in first_sentence(frozen)
    slow = analysed(absorbed[0], chain=Chain(columns | {name: np.linspace(-18, -15, 600)}), modes=4)
    assert f"for {name}; run the sampler for longer" in note_texts(slow)


def test_a_kernel_that_is_cut_too_short_gives_no_verdict():
    pulsars = ideal_array(8, cadence=14, jitter=1)
    pulsars = realise(pulsars, po.load_noise("none", pulsars), po.Background.power_law(1e-13, gamma=1.2), 1)
    result = po.optimal_statistic(pulsars, "none", amplitude=1e-13, gamma=1.2)
    assert result.verdict.finding is None and "exact kernel cannot hold" in first_sentence(result)


def test_between_two_and_three_sigma_the_sentence_says_hint_and_one_quantity_has_one_value():
    result = next(each for seed in range(50) if 2 < (each := analysed(ideal_array(10, seed, 1e-14))).gaussian_sigma < 3)
    sigmas = f"{np.floor(100 * result.gaussian_sigma) / 100:.2f} sigma"
    assert result.verdict.finding == "not significant" and "a hint of" in first_sentence(result)
    assert str(result).count(sigmas) == str(result).count(" sigma") == 2


def test_the_summary_is_ordered_as_a_referee_asks_and_each_row_names_its_noise():
    result = analysed(
        *irregular_array(1, count=6), chain=Chain({"gw_log10_A": np.linspace(-14.4, -14.2, 5)}), amplitude=5e-15
    )
    sections = [block.splitlines() for block in str(result).split("\n\n")[1:7]]
    questions = ["Is it Hellings-Downs?", "Could it be something else?", "Does the noise model fit?"]
    assert [each[0] for each in sections] == [
        "The result",
        *questions,
        "Checks at one fixed noise model",
        "What went in",
    ]
    assert all(row.endswith(("[over draws]", "[likeliest draw]")) for each in (0, 2, 3) for row in sections[each][1:])
    assert "fixed noise model" in sections[1][1] and all(row.endswith("[fixed noise]") for row in sections[4][3:])


@pytest.mark.long
@pytest.mark.slow
def test_anisotropy_p_values_are_uniform_after_a_fit():
    def p_values(seed):
        options = {"modes": 5, "red_modes": 5, "sky_map": 2, "lmax": 1, "sky_realisations": 100, "seed": seed}
        part = analysed(ideal_array(10, seed, 2e-14, cadence=4), "fit", **options).anisotropy
        return part.radiometer.p_value, part.harmonics.p_value

    for values in np.transpose([each for each in map(p_values, range(60)) if None not in each]):
        assert len(values) > 55 and stats.kstest(values, "uniform").pvalue > 0.01
