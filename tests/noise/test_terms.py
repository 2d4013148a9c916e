"""Each kind of term, through a noise model of our own: the fast and dense paths, draws, fits, chains and files."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import close, realise, survey_pulsars, within

import pint_optstat as po
from pint_optstat.data.units import DAY, YEAR
from pint_optstat.inference.chain import Chain
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import common_power_law
from pint_optstat.noise.weights import solar_wind_delays

MODEL = """
[[white]]
key = "{backend}_efac"
kind = "efac"

[[white]]
key = "low_log10_ecorr"
kind = "ecorr"
toas = { band = [0, 960] }

[[white]]
key = "all_{group}_log10_ecorr"
kind = "ecorr"
toas = { flag = "group", contains = "{group}" }
optional = true

[[process]]
key = "spin"
modes = 6
intrinsic = true

[[process]]
key = "band"
toas = { band = [0, 960] }
span = "toas"
modes = 8
optional = true

[[process]]
key = "group_{group}"
toas = { flag = "group", contains = "{group}" }
span = "toas"
cadence_days = 200
spacing = "linear"
optional = true

[[process]]
key = "fast"
cadence_days = 25
optional = true

[[process]]
key = "scatter"
chromatic_index = 4
modes = 8
optional = true

[[process]]
key = "wind"
weight = "solar_wind"
modes = 12
spacing = "logarithmic"
priors = { log10_A = [-10, 1], gamma = [-4, 4] }
optional = true

[[waveform]]
key = "dip"
shape = "dip"
optional = true

[[waveform]]
key = "year"
shape = "annual"
optional = true

[[waveform]]
key = "bump"
shape = "gaussian"
optional = true

[[waveform]]
key = ""
shape = "solar_wind"
optional = true
"""
# The first value of each is the one that a fit must find, to within the last number.
TERMS = {
    "band ecorr": ({"low_log10_ecorr": -5.8}, 0.15),
    "group ecorr": ({"all_new_log10_ecorr": -5.8, "low_log10_ecorr": -6.2}, 0.15),
    "band": ({"band_log10_A": -12.5, "band_gamma": 2.5}, 0.35),
    "group": ({"group_new_log10_A": -12.5, "group_new_gamma": 2.5}, 0.35),
    "high frequency": ({"fast_log10_A": -12.3, "fast_gamma": 1.0}, 0.2),
    "chromatic": ({"scatter_log10_A": -13.3, "scatter_gamma": 2.5}, 0.35),
    "wind": ({"wind_log10_A": -5.5, "wind_gamma": -0.5}, 0.35),
    "free": ({f"spin_log10_rho_{mode}": -5.5 for mode in range(11, -1, -1)}, 0.3),
    "dip": ({"dip_log10_Amp": -5.5, "dip_t0": 54500.0, "dip_log10_tau": 2.0}, 0.2),
    "annual": ({"year_log10_Amp": -6.0, "year_phase": 1.0}, 0.05),
    "gaussian": ({"bump_log10_Amp": -5.5, "bump_epoch": 55000.0, "bump_log10_sigma": 1.8}, 0.05),
    "mean wind": ({"n_earth": 8.0}, 1.5),
}
PULSARS, QUIET = survey_pulsars(3), po.Background.power_law(0.0)
each_term = pytest.mark.parametrize("term", TERMS)


@pytest.fixture(scope="module")
def scheme(tmp_path_factory):
    (path := tmp_path_factory.mktemp("model") / "own.toml").write_text(MODEL)
    return path


def dictionary(values, pulsars=PULSARS):
    values = {"old_efac": 1.1, "new_efac": 0.9} | values
    return {f"{pulsar.name}_{key}": value for pulsar in pulsars for key, value in values.items()}


def drawn(scheme, values, seed=0, pulsars=PULSARS):
    noise = po.load_noise(dictionary(values, pulsars), pulsars, noise_model=scheme)
    assert not [note for note in noise.notes if note.kind == "warning"]
    return realise(pulsars, noise, QUIET, seed), noise


def everything():
    return {key: value for values, _ in TERMS.values() for key, value in values.items()}


@each_term
def test_fast_equals_dense_and_draws_fit(scheme, term):
    pulsars, noise = drawn(scheme, TERMS[term][0])
    fast, dense = (kind(pulsars, noise, amplitude=3e-15, modes=5) for kind in (po.Analysis, po.DenseArray))
    close(fast.estimate, [dense.amplitude_squared, dense.sigma], 1e-8)
    rows, bare = (po.check(pulsars, each, jobs=1).pulsars for each in (noise, "none"))
    freedom = sum(row.degrees_of_freedom for row in rows)
    within(sum(row.chi2 for row in rows) / freedom, 1, 3.5 * np.sqrt(2 / freedom))
    assert sum(row.chi2 for row in bare) / freedom > 1.3


@each_term
def test_a_fit_recovers_it(scheme, term):
    values, bound = TERMS[term]
    key = next(iter(values))
    pulsars, _ = drawn(scheme, values, pulsars=PULSARS[:1])
    start = dictionary(values | {key: values[key] - 2 * bound}, pulsars)
    fit = po.fit_noise(pulsars, joint=False, noise=start, noise_model=scheme, jobs=1).model[pulsars[0].name]
    found = {
        f"{each.name}_{part.name}".lstrip("_"): value
        for each in fit.terms
        for part, value in zip(each.parameters, each.values, strict=True)
    }
    keys = list(values) if term == "free" else [key]  # one frequency has only two degrees of freedom
    within(np.log10(np.mean([100 ** found[each] for each in keys])) / 2, values[key], bound)


def test_the_waveforms_and_the_wind_are_the_stated_formulas(scheme):
    pulsar = PULSARS[0]
    own, days, x = drawn(scheme, everything())[1][pulsar.name], pulsar.times / DAY, 1400 / pulsar.frequencies
    to_sun = pulsar.sun.sun - pulsar.sun.earth
    distance = np.linalg.norm(to_sun, axis=1)
    angle = np.arccos(to_sun @ pulsar.position / distance)
    wind = 4148.808 / pulsar.frequencies**2 / 206264.806 * (np.pi - angle) / (distance / 499.004784 * np.sin(angle))
    close(solar_wind_delays(pulsar) * x**2, wind, 1e-7)
    expected = {
        "dip": -(10**-5.5) * np.exp(-(days - 54500) / 100) * (days > 54500) * x**2,
        "year": 1e-6 * np.sin(2 * np.pi * pulsar.times / YEAR + 1) * x**2,
        "bump": 10**-5.5 * np.exp(-((days - 55000) ** 2) / (2 * 10**3.6)) * x**2,
        "": 8 * wind,
    }
    for name, delay in expected.items():
        within(own.find(name).delay(pulsar), delay, 1e-7 * np.abs(delay).max())


def test_all_at_once_in_files_campaigns_and_comparisons(scheme, tmp_path):
    pytest.importorskip("pyarrow")
    pulsars, noise = drawn(scheme, everything())
    options = {"amplitude": 3e-15, "modes": 5}
    expected = po.DenseArray(pulsars, noise, **options)
    po.save_noise(noise, pulsars, tmp_path / "noise.json")
    for pulsar in pulsars:
        po.write_feather(pulsar, tmp_path / f"feather/{pulsar.name}.feather", noise)
    for data, source in ((pulsars, noise), (pulsars, tmp_path / "noise.json"), (tmp_path / "feather", "par")):
        close(po.Analysis(data, source, **options).estimate, [expected.amplitude_squared, expected.sigma], 1e-8)
    sides = po.compare(pulsars, tmp_path / "feather", noise_a=noise, **options).statistics
    close([sides["a"]["snr"], sides["b"]["snr"]], expected.snr, 1e-8)
    run = po.campaign(pulsars, [3e-15], seed=1, realisations=2000, noise=noise, modes=5, jobs=1)
    close(np.std(run.null_estimates[0]), expected.sigma, 0.08)
    po.inject(tmp_path / "feather", QUIET, seed=1, out=tmp_path / "out", replace_noise="par")
    rows = po.check(tmp_path / "out", tmp_path / "noise.json", jobs=1).pulsars
    within([row.chi2 / row.degrees_of_freedom for row in rows], 1, 0.25)


@pytest.mark.parametrize("modes", [5, None])
def test_a_chain_may_vary_any_process_and_waveform(scheme, modes):
    values = everything()
    pulsars, noise = drawn(scheme, values)
    moved = {key: value + 0.1 for key, value in values.items() if "ecorr" not in key}
    rows = [{f"{pulsar.name}_{key}": each[key] for pulsar in pulsars for key in moved} for each in (values, moved)]
    chain = Chain({key: np.array([row[key] for row in rows]) for key in rows[0]})
    options = {"amplitude": 3e-15, "modes": modes, "noise_model": scheme}
    draws = po.optimal_statistic(pulsars, dictionary(values), chain=chain, **options).draws
    alone = [po.optimal_statistic(pulsars, dictionary(values) | row, **options) for row in rows]
    within(draws.snr, [each.snr for each in alone], 1e-7 if modes else 1e-3)
    within(np.diff(draws.log_likelihood), alone[1].log_likelihood - alone[0].log_likelihood, 1e-6 if modes else 1e-2)


def test_a_free_spectrum_for_the_common_process():
    pulsars = realise(PULSARS, po.load_noise("none", PULSARS), po.Background.power_law(3e-14), 0)
    noise = po.load_noise({"gw_log10_rho": [-5.6, -6.2, -6.5]}, pulsars)
    dense = po.DenseArray(pulsars, noise, amplitude=0.0, modes=3)
    close(po.Analysis(pulsars, noise).estimate, [dense.amplitude_squared, dense.sigma], 1e-8)
    assert abs(dense.sigma / po.DenseArray(pulsars, amplitude=0.0, modes=3).sigma) > 2


@pytest.mark.slow
def test_the_samplers_intervals_cover_with_two_processes_a_pulsar(tmp_path):
    from scipy import stats

    priors = "priors = { log10_A = [-15, -12.5], gamma = [1, 5] }"
    tables = (
        f'[[process]]\nkey = "{key}"\nmodes = 4\n{more}\n{priors}\n'
        for key, more in (("spin", "intrinsic = true"), ("dm", "chromatic_index = 2"))
    )
    (path := tmp_path / "two.toml").write_text("".join(tables))
    rng, ranks, bare = (
        np.random.default_rng(0),
        [],
        [each.take(np.arange(0, len(each.times), 4)) for each in PULSARS[:2]],
    )
    span = np.ptp(np.concatenate([each.times for each in bare]))
    for seed in range(16):
        names = [f"{pulsar.name}_{term}" for pulsar in bare for term in ("spin", "dm")]
        truth = {
            f"{name}_{key}": rng.uniform(*ends)
            for name in names
            for key, ends in (("log10_A", (-15, -12.5)), ("gamma", (1, 5)))
        }
        noise, common = po.load_noise(truth, bare, noise_model=path), rng.uniform(-18, -11)
        shared = common_power_law(FourierBasis(span, 4), 10**common, 13 / 3)
        both = noise.with_pulsars({name: own.with_terms(shared) for name, own in noise.pulsars.items()})
        chain = po.sample_noise(realise(bare, both, QUIET, seed), noise, 200, modes=4, seed=seed, jobs=1)
        ranks += [np.mean(chain[name] < value) for name, value in (truth | {"gw_log10_A": common}).items()]
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
    within(np.mean(np.abs(np.subtract(ranks, 0.5)) < 0.45), 0.9, 0.075)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("modes = 6", "modse = 6", r"\[\[process\]\] number 1.*modse"),
        ('kind = "efac"', 'kind = "efax"', r"\[\[white\]\] number 1.*kind"),
        ("[0, 960]", "[960, 0]", r"low_log10_ecorr.*band"),
        ('"group_{group}"', '"group"', r"\{group\} is not in the key"),
        ("modes = 6", "modes = ", r"line \d+"),
    ],
)
def test_a_mistake_in_a_model_gets_its_file_key_and_cause(tmp_path, old, new, message):
    (tmp_path / "own.toml").write_text(MODEL.replace(old, new))
    with pytest.raises(po.InputError, match=rf"own\.toml.*{message}"):
        po.load_noise(dictionary({}), PULSARS, noise_model=tmp_path / "own.toml")


def test_dm_noise_is_on_the_pulsars_own_span_unless_one_is_stated():
    pulsars = [PULSARS[0], PULSARS[1].take(np.arange(100))]
    values = dictionary(
        {f"{term}_{key}": value for term in ("red_noise", "dm_gp") for key, value in (("log10_A", -14), ("gamma", 3))},
        pulsars,
    )
    own = po.load_noise(values, pulsars)[pulsars[1].name]
    assert own.find("dm_gp").basis.span == pulsars[1].span < own.find("red_noise").basis.span / 2
    assert po.load_noise(values, pulsars, span=3e8)[pulsars[1].name].find("dm_gp").basis.span == 3e8


def test_a_wind_needs_the_sun():
    pulsars = [replace(pulsar, sun=None) for pulsar in PULSARS]
    with pytest.raises(po.InputError, match="where the Sun was"):
        po.Analysis(pulsars, dictionary({"n_earth": 4.0}))
