import json

import numpy as np
import pytest
from helpers import ROOT, close, copy_demo, demo_pars, note_texts, pint_pair, within

import pint_optstat as po
from pint_optstat.adapters.timing_files.par import exact_value
from pint_optstat.data.pulsar import time_range
from pint_optstat.data.units import DAY, YEAR
from pint_optstat.engine.design import post_fit, quadratic
from pint_optstat.workflows.injection.repeat import repeat_injection
from pint_optstat.workflows.signals.kind import Scene
from pint_optstat.workflows.signals.listing import Seeds, load_signals

BACKGROUND = {"kind": "background", "amplitude": 1e-14}
MEMORY = {"kind": "memory", "ra": 70, "dec": 25, "polarisation": 20, "mjd": 54500, "strain": 3e-14}
STORED = ROOT / "testdata/formats/injections"


@pytest.fixture(scope="module")
def scene():
    return Scene(po.simulate_array(4, po.Schedule(years=10, cadence=26, jitter=0), seed=0), 1)


@pytest.fixture
def data(tmp_path):
    return copy_demo(tmp_path / "in", 3)


def realised(signals, scene, seed=0):
    return load_signals(signals).realise(scene, Seeds(seed))


def toml(path, *signals):
    def text(value):
        return f"{{ low = {value['low']}, high = {value['high']} }}" if isinstance(value, dict) else json.dumps(value)

    tables = ("[[signal]]\n" + "".join(f"{key} = {text(value)}\n" for key, value in each.items()) for each in signals)
    path.write_text("\n".join(tables))
    return path


def tims(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.tim")}


def mean_power(series):
    return np.mean([np.mean(each**2) for each in series.values()])


def test_a_list_gives_what_the_flags_do_and_no_signal_moves_another(scene):
    alone = realised([BACKGROUND], scene, 3).series["background"]
    expected = po.background_series(scene.pulsars, po.Background.power_law(1e-14), seed=3)
    ranged = MEMORY | {"mjd": {"low": 54000, "high": 56000}}
    both = realised([ranged, BACKGROUND], scene, 3)
    for name, seconds in expected.items():
        assert np.array_equal(alone[name], seconds) and np.array_equal(both.series["background"][name], seconds)
    assert both.records[0]["values"] == realised([ranged], scene, 3).records[0]["values"]


def test_ranges_are_even_in_the_logarithm_and_over_the_sky():
    ranged = MEMORY | {"strain": {"low": 1e-16, "high": 1e-14}, "dec": {"low": -90, "high": 90}}
    drawn = [load_signals([ranged]).signals["memory"].values(seed) for seed in range(1000)]
    within(np.median([np.log10(each["strain"]) for each in drawn]), -15, 0.1)
    within(np.mean([abs(each["dec"]) < 30 for each in drawn]), 0.5, 0.05)


def test_the_powers_of_two_backgrounds_add(scene):
    listed, crossed = load_signals([BACKGROUND, BACKGROUND]), []
    for seed in range(400):
        one = listed.realise(scene, Seeds(seed))
        crossed.append(mean_power(one.total(scene)) - sum(map(mean_power, one.series.values())))
    assert abs(np.mean(crossed)) < 3 * np.std(crossed) / 20


@pytest.mark.parametrize("apart", [False, True])
def test_a_second_injection_of_one_seed_is_fresh_and_records_the_first(data, tmp_path, apart):
    def inject(source, name):
        truth = tmp_path / f"{name}-truth" if apart else None
        return po.inject(source, signals=[BACKGROUND | {"gamma": 2}], seed=4, out=tmp_path / name, truth=truth)

    injections = [inject(data, "one"), inject(tmp_path / "one", "two"), inject(tmp_path / "two", "three")]
    correlations = np.corrcoef([np.concatenate(list(each.signal.values())) for each in injections])
    assert np.abs(correlations - np.eye(3)).max() < 0.5
    earlier = injections[2].record["earlier"][-2:]
    assert [each["signals"][0]["values"]["amplitude"] for each in earlier] == [1e-14, 1e-14]
    repeat_injection(tmp_path / ("three-truth" if apart else "three"), out=tmp_path / "again")
    assert tims(tmp_path / "again") == tims(tmp_path / "three")


def test_toas_in_memory_take_a_list_and_fresh_numbers():
    pairs = [pint_pair(par, par.with_suffix(".tim")) for par in demo_pars(2)]
    toas, first = po.inject_toas(pairs, signals=[BACKGROUND | {"gamma": 2}], seed=1)
    again = [(model, each) for (model, _), each in zip(pairs, toas, strict=True)]
    second = po.inject_toas(again, signals=[BACKGROUND | {"gamma": 2}], seed=1)[1]
    assert abs(np.corrcoef(np.concatenate(first), np.concatenate(second))[0, 1]) < 0.5


def test_memory_is_enterprises_ramp(scene):
    theta, phi, psi = np.radians([90 - 25, 70, 20])
    m = np.array([np.sin(phi), -np.cos(phi), 0])
    n = np.array([-np.cos(theta) * np.cos(phi), -np.cos(theta) * np.sin(phi), np.sin(theta)])
    for pulsar in scene.pulsars:
        along_m, along_n, below = m @ pulsar.position, n @ pulsar.position, 1 + np.cross(m, n) @ pulsar.position
        response = (np.cos(2 * psi) * (along_m**2 - along_n**2) / 2 + np.sin(2 * psi) * along_m * along_n) / below
        expected = 3e-14 * response * np.maximum(pulsar.times - 54500 * DAY, 0)
        close(realised([MEMORY], scene).series["memory"][pulsar.name], expected, 1e-10)


@pytest.mark.slow
def test_tempo2_reads_memory_back(tempo2, data, tmp_path):
    injection = po.inject(data, signals=[MEMORY], seed=0, out=tmp_path / "out", offline=True)
    for before, after in zip(*(po.load(each, timing="tempo2") for each in (data, tmp_path / "out")), strict=True):
        assert np.ptp(injection.signal[before.name]) > 5e-8
        assert np.ptp(after.residuals - before.residuals - injection.signal[before.name]) < 3e-9


def test_a_glitch_is_the_par_files_glitch(data, tmp_path):
    name = demo_pars(1)[0].stem
    glitch = {"kind": "glitch", "pulsar": name, "mjd": 55000, "step": 2e-11}
    injection = po.inject(data, signals=[glitch], seed=0, out=tmp_path / "out", offline=True)
    with (tmp_path / "out" / f"{name}.par").open("a") as par:
        par.write("GLEP_1 55000\nGLF0_1 2e-11\n")
    before, after = (po.load(each / f"{name}.par", offline=True)[0] for each in (data, tmp_path / "out"))
    assert np.ptp(injection.signal[name]) > 1e-5 and np.ptp(after.residuals - before.residuals) < 3e-9


def test_a_series_is_interpolated_and_its_ends_are_named(scene, tmp_path):
    pulsar = scene.pulsars[0]
    (tmp_path / "delay.txt").write_text("mjd, seconds\n55000, 2e-6\n54000, 0\n")
    found = realised([{"kind": "series", "pulsar": pulsar.name, "file": tmp_path / "delay.txt"}], scene)
    mjds = pulsar.times / DAY
    close(found.series["series"][pulsar.name], 2e-9 * (mjds - 54000) * ((mjds > 54000) & (mjds < 55000)), 1e-9)
    assert "TOAs lie outside the series" in note_texts(found)


def test_noise_adds_only_the_files_terms(scene, tmp_path):
    first, second, *_ = (each.name for each in scene.pulsars)
    terms = {f"{first}_log10_tnequad": -7.5, f"{second}_efac": 2.0, "gw_log10_A": -14.0}
    (tmp_path / "noise.json").write_text(json.dumps(terms))
    found = realised([{"kind": "noise", "file": tmp_path / "noise.json"}], scene)
    assert found.series["noise"].keys() == {first, second} and "common process (A = 1e-14)" in note_texts(found)
    close([found.series["noise"][name].std() for name in (first, second)], [10**-7.5, 2e-7], 0.15)


def test_a_table_warns_of_its_ends_and_its_bins_hold_their_power(scene):
    span = time_range(scene.pulsars)[1]
    frequencies = np.arange(1, 31) / span
    strain = 1e-15 * (frequencies * YEAR) ** (-2 / 3)

    def table(rows=slice(None), **more):
        return po.Background.from_table(frequencies[rows], strain[rows], kind="strain", **more)

    assert "starts at 1/T" in note_texts(realised([table()], scene)) and not realised([table(bins=True)], scene).notes
    assert "ends at 2.5/T" in note_texts(realised([table(slice(2), bins=True)], scene))
    one_bin = po.Background.from_table(frequencies, strain * (np.arange(1, 31) == 12), kind="strain", bins=True)
    powers = [mean_power(po.background_series(scene.pulsars, one_bin, seed=seed)) for seed in range(300)]
    close(np.mean(powers), strain[11] ** 2 / (12 * np.pi**2 * frequencies[11] ** 3 * span), 0.08)


@pytest.mark.parametrize(("cycles", "weights"), [(6, [0.4, 2.5]), (11, [60, 90.5]), (17, [3, 1e5])])
def test_a_populations_bin_has_its_mean_power(scene, tmp_path, cycles, weights):
    span, masses = time_range(scene.pulsars)[1], np.array([1e9, 5e8])
    rows = "".join(f"{cycles / span!r},{mass},500,{weight}\n" for mass, weight in zip(masses, weights, strict=True))
    (tmp_path / "population.csv").write_text("frequency,chirp_mass,distance,weight\n" + rows)
    gm, c, distance = 1.3271244e20 * masses, 299792458.0, 500 * 3.0856775814913673e22
    expected = (
        cycles * np.dot(weights, 32 / 5 * gm ** (10 / 3) * (np.pi * cycles / span) ** (4 / 3)) / c**8 / distance**2
    )
    listed = load_signals([{"kind": "population", "file": tmp_path / "population.csv", "pulsar_distance": 0.1}])
    found = [listed.realise(scene, Seeds(seed)) for seed in range(400)]
    variance = np.mean([mean_power(each.series["population"]) for each in found])
    close(12 * np.pi**2 * (cycles / span) ** 3 * span * variance, expected, 0.1)
    close(np.mean([each.records[0]["characteristic_strain"][cycles - 1] ** 2 for each in found]), expected, 0.1)
    assert max(each.records[0]["single_binaries"] for each in found) == min(np.ceil(weights).sum(), 100)


def test_any_realisation_can_be_made_again_alone(cli, data, tmp_path):
    signals = toml(tmp_path / "signals.toml", BACKGROUND | {"amplitude": {"low": 1e-15, "high": 5e-15}}, MEMORY)
    command = ["inject", data, "--signals", signals, "--seed", 8, "--replace-noise", "--offline", "--out"]
    assert "3 realisations of 3 pulsars" in cli(*command, tmp_path / "many", "--realisations", 3, "--jobs", 2)[1]
    cli(*command, tmp_path / "one")
    cli("inject", "--repeat", tmp_path / "many/realisation-0003", "--out", tmp_path / "third")
    cli("inject", "--repeat", tmp_path / "many", "--out", tmp_path / "all", "--jobs", 1)
    made = [tims(tmp_path / f"many/realisation-000{number}") for number in (1, 2, 3)]
    assert made[0] == tims(tmp_path / "one") != made[1] != made[2] == tims(tmp_path / "third")
    assert made[1] == tims(tmp_path / "all/realisation-0002")
    with np.load(tmp_path / "third/injection.npz") as series:
        name = demo_pars(1)[0].stem
        close(series[f"signals/background/{name}"] + series[f"signals/memory/{name}"], series[name], 1e-12)


def test_replaced_noise_goes_alone_and_says_what_is_left_out(cli, data, tmp_path):
    (tmp_path / "noise.json").write_text(json.dumps({"J0018-7002_efac": 2.0, "gw_log10_A": -14.0}))
    status, text, _ = cli(
        "inject", data, "--replace-noise", tmp_path / "noise.json", "--seed", 1, "--out", tmp_path / "out"
    )
    assert status == 0 and "real residuals are replaced" in text and "common process (A = 1e-14)" in text


@pytest.mark.slow
def test_a_blind_challenge_on_real_toas_is_scored(cli, shared, tmp_path):
    loading = ["--clock-dir", shared / "data/clock", "--offline", "--only", "pulsar=J0*,J2*"]
    noise, sent, truth = shared / "data/ng9/noise.json", tmp_path / "sent", tmp_path / "truth"
    signals = toml(tmp_path / "signals.toml", BACKGROUND | {"amplitude": {"low": 5e-14, "high": 1e-13}})
    made = ["--signals", signals, "--seed", 987654321, "--replace-noise", noise, "--truth", truth, "--out", sent]
    record = json.loads(cli("inject", shared / "data/ng9", *loading, *made, "--json")[1])
    for path in sent.iterdir():  # only MJDs differ from the public files
        old, new = ((folder / path.name).read_text().split() for folder in (shared / "data/ng9", sent))
        assert all(a == b or abs(float(a) - float(b)) < 1e-7 for a, b in zip(old, new, strict=True))
    scoring = ["--noise", noise, "--truth", truth, "--amplitude", 7e-14, "--spectrum", "--out", tmp_path / "report"]
    assert "sigma from the truth" in cli("run", sent, *loading, *scoring)[1]
    found = po.Result.load(tmp_path / "report").truth
    close(found.injected_amplitude, record["signals"][0]["values"]["amplitude"], 1e-9)
    assert abs(found.deviation) < 3 and 0.001 < found.quantile < 0.999


def test_the_truths_error_is_the_scatter_and_a_wrong_record_is_noticed(tmp_path):
    data, options = copy_demo(tmp_path / "in", 8), {"amplitude": 5e-15, "offline": True}
    folders = {"out": tmp_path / "sets", "truth": tmp_path / "truth"}
    po.inject(
        data, po.Background.power_law(2e-14), seed=3, replace_noise="par", realisations=2, offline=True, **folders
    )
    result = po.optimal_statistic(
        tmp_path / "sets/realisation-0002", truth=tmp_path / "truth/realisation-0002", **options
    )
    close(
        result.truth.sigma,
        po.campaign(po.load(data), [2e-14], seed=0, realisations=4000, assumed_amplitude=5e-15).summaries[0].spread,
        0.08,
    )
    within(result.truth.noise_free_amplitude_squared, result.amplitude_squared, 0.5 * result.truth.sigma)
    assert "injected" in [line.get_label() for line in result.plot("correlations").axes[0].lines]
    wrong = po.optimal_statistic(
        tmp_path / "sets/realisation-0001", truth=tmp_path / "truth/realisation-0002", **options
    )
    assert "wrong record" in note_texts(wrong) and "wrong record" not in note_texts(result)


@pytest.mark.parametrize("release", ["b9670c7", "726bd03", "a7c3f17", "42c21d6"])
def test_each_releases_record_repeats_to_the_same_bytes(tmp_path, release):
    repeat_injection(STORED / release, out=tmp_path / "again")
    assert tims(tmp_path / "again") == tims(STORED / release) != {}
    with np.load(STORED / release / "injection.npz") as old, np.load(tmp_path / "again/injection.npz") as new:
        assert old.files == new.files
    assert po.optimal_statistic(tmp_path / "again", truth=STORED / release, offline=True).truth.injected_amplitude >= 0


@pytest.mark.parametrize(
    ("kind", "case"),
    [
        ("wideband", "cases/wideband-dm-noise-injected"),
        ("tempo", "tempo/ddk"),
        ("phoff", "cases/refit-leaves-phoff"),
    ],
)
def test_so_does_one_whose_files_are_now_written_otherwise(tmp_path, kind, case):
    """A refit's step comes from LAPACK, whose last digits depend on the processor. All else is the same bytes."""
    repeat_injection(stored := STORED / f"42c21d6-{kind}", out=(again := tmp_path / "again"))
    assert tims(again) == tims(stored) != {}
    versions = ((each / "a.par").read_text().splitlines() for each in (ROOT / "testdata" / case, stored, again))
    for given, then, now in zip(*versions, strict=True):
        if now != then:
            assert now.split()[::2] == then.split()[::2] and then != given
            start, first, second = (exact_value(line.split()[1]) for line in (given, then, now))
            close(float(second - start), float(first - start), 1e-9)


def test_a_campaign_takes_a_list_and_its_checkpoint_knows_it(scene, tmp_path):
    options = {"seed": 1, "realisations": 400, "noise": "none", "checkpoint": tmp_path / "checkpoint.npz"}
    (row,) = po.campaign(scene.pulsars, [6e-15], signals=[BACKGROUND | {"amplitude": 8e-15}], **options).summaries
    close(row.amplitude, 1e-14, 1e-9)
    assert abs(row.bias) < 3 * row.bias_error and abs(row.null_mean) < 3 * row.null_spread / 20
    with pytest.raises(po.InputError, match="differs in signals"):
        po.campaign(scene.pulsars, [6e-15], **options)


def test_a_simulation_takes_a_list(tmp_path):
    schedule = po.Schedule(years=8, cadence=6, error=1e-9)
    made = po.simulate(2, schedule, seed=1, out=tmp_path / "out", signals=[MEMORY], offline=True)
    for pulsar in po.load(tmp_path / "out", offline=True):
        rest = post_fit(quadratic(pulsar.times), pulsar.residuals - made.signals["memory"][pulsar.name], pulsar.errors)
        assert rest.std() < 2e-9 < made.signal[pulsar.name].std() / 10


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        ({"kind": "burst"}, "its kind is 'burst'; choose from background, binaries"),
        (BACKGROUND | {"gama": 4}, "unknown key 'gama'; did you mean gamma"),
        (BACKGROUND | {"amplitude": -14.5}, "amplitude is '-14.5'; give a number from 0"),
        (BACKGROUND | {"amplitude": {"low": 0, "high": 1e-14}}, "must not reach zero"),
        (BACKGROUND | {"omega": 1e-9}, "give just one"),
        ({key: value for key, value in MEMORY.items() if key != "mjd"}, "mjd is missing"),
        ({"kind": "glitch", "pulsar": "J9", "mjd": 55000, "step": 1e-12}, "pulsar J9 is not in the data"),
    ],
)
def test_a_bad_signal_is_refused_by_its_place(cli, data, tmp_path, signal, message):
    listed = toml(tmp_path / "signals.toml", MEMORY, signal)
    status, _, error = cli("inject", data, "--signals", listed, "--seed", 1, "--out", tmp_path / "out", "--offline")
    assert status == 2 and "signals.toml: [[signal]] number 2" in error and message in error
    assert not (tmp_path / "out").exists()
