"""The residuals of binaries, their tables, and their injection."""

import json
from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable
from helpers import close, copy_demo, ideal_array, note_texts, reference, rms_after_fit, within
from skies import binary_columns, random_binaries, strain_of

import pint_optstat as po
from pint_optstat.data.patterns import cross_pattern
from pint_optstat.data.sky import directions
from pint_optstat.data.units import DAY, YEAR

HEADER = "ra,dec,inclination,polarisation,phase,frequency,chirp_mass,distance"
ROWS = "233,8,25,37,10,6.1e-9,5e9,65.5\n34,-31,110,76,265,4e-8,2e8,121\n"
TABLE = f"{HEADER}\n{ROWS}"


def pulsar_at(name, position, mjds):
    ones = np.ones(len(mjds))
    data = {"times": DAY * np.array(mjds), "residuals": 0 * ones, "errors": 1e-6 * ones}
    return po.Pulsar(name=name, position=np.array(position), design_matrix=ones[:, None], **data)


def read(folder, text, encoding="utf-8"):
    (folder / "binaries.csv").write_bytes(text.encode(encoding))
    return po.load_binaries(folder / "binaries.csv")


@pytest.mark.parametrize("terms", ["earth_term", "both_terms"])
@pytest.mark.parametrize("more_dates", [0, 2000])  # so many make a polynomial the cheaper way
def test_the_reference_series(shared, terms, more_dates):
    expected = reference(shared, "binaries")
    pulsars = [
        pulsar_at(name, own["position"], [*own["mjd"], *np.linspace(53000, 58000, more_dates)])
        for name, own in expected["pulsars"].items()
    ]
    for index, binary in enumerate(expected["binaries"]):
        series = po.load_binaries(binary, epoch=expected["epoch_mjd"], pulsar_term=terms == "both_terms").series(
            pulsars
        )
        for name, own in expected["pulsars"].items():
            within(series[name][: len(own["mjd"])], own[terms][index], 1e-5 * np.abs(own[terms][index]).max())


def test_a_population_is_the_sum_of_its_binaries_for_any_number_of_workers():
    rng = np.random.default_rng(0)
    columns = random_binaries(1500, 1, frequency=10 ** rng.uniform(-9, -6.5, 1500), chirp_mass=2e8)
    pulsars = ideal_array(3)
    whole, shared_out = (po.load_binaries(columns).series(pulsars, jobs=jobs) for jobs in (1, 2))
    for pulsar in pulsars:
        few_dates = pulsar_at(pulsar.name, pulsar.position, pulsar.times[::30] / DAY)  # too few for a polynomial
        direct = po.load_binaries(columns).series([few_dates], jobs=1)[pulsar.name]
        within(whole[pulsar.name][::30], direct, 1e-7 * np.abs(direct).max())
        assert np.array_equal(whole[pulsar.name], shared_out[pulsar.name])


@pytest.mark.slow
def test_populations_give_the_hellings_downs_curve_and_their_strain_spectrum():
    span, cycles, count = 10 * YEAR, np.array([2, 5, 11]), 60
    rng = np.random.default_rng(2)
    positions = directions(rng.uniform(0, 2 * np.pi, 12), np.arcsin(rng.uniform(-1, 1, 12)))
    pulsars = [
        pulsar_at(f"J00{10 + i}+0000", p, 53000 + span / DAY * np.arange(32) / 32) for i, p in enumerate(positions)
    ]
    amplitudes = []
    for seed in range(400):
        columns = random_binaries(3 * count, seed, frequency=np.repeat(cycles / span, count), chirp_mass=1e8)
        series = po.load_binaries(columns).series(pulsars, jobs=1)
        amplitudes.append(np.fft.rfft([series[each.name] for each in pulsars])[:, cycles] / 32)
    # A bin of width 1/T holds h_c² = Σ (32/5) (h/2)² f T, and the residuals' variance is h_c² / (12 π² f³ T).
    strain_squared = count * 32 / 5 * (strain_of(columns)[::count] / 2) ** 2 * cycles
    scaled = np.array(amplitudes) / np.sqrt(strain_squared / (12 * np.pi**2 * (cycles / span) ** 3 * span) / 2)
    close(np.mean(np.abs(scaled) ** 2, axis=(0, 1)), 1, 0.06)
    correlation, pairs = np.einsum("raf,rbf->ab", scaled, scaled.conj()).real / (400 * 3), np.triu_indices(12, 1)
    within(correlation[pairs], cross_pattern("hd", positions)[pairs], 4 / np.sqrt(2 * 400 * 3))


def test_a_binary_that_merges_within_the_data_is_refused_by_its_line(tmp_path):
    with pytest.raises(po.InputError, match=r"binaries\.csv line 4: this binary merges at MJD 53\d\d\d"):
        read(tmp_path, TABLE + "1,2,3,4,5,1e-7,1e10,100\n").series(ideal_array(2))


def test_a_distance_comes_from_the_user_the_files_or_a_note():
    near, far, unknown = ideal_array(3)
    near, far = (replace(each, origin=replace(each.origin, distance=2.0)) for each in (near, far))
    distances, notes = po.load_binaries(binary_columns(), pulsar_distance={near.name: 300 * u.pc}).distances(
        [near, far, unknown]
    )
    assert distances == {near.name: pytest.approx(0.3), far.name: 2.0, unknown.name: 1.0}
    assert [note.subject for note in notes] == [unknown.name]
    with pytest.raises(po.InputError, match="not among the pulsars"):
        po.load_binaries(binary_columns(), pulsar_distance={"J9999+9999": 1}).distances([near])


@pytest.mark.parametrize(
    "text, encoding",
    [
        (TABLE.replace("\n", "\r\n"), "utf-8-sig"),
        (TABLE.replace(",", "\t"), "utf-16"),
        (TABLE.replace(",", ";").replace(".", ","), "utf-8"),
        (TABLE.replace(",", " , ").replace("\n", "\r"), "utf-8"),
        ("# made by holodeck\n# " + TABLE.replace(",", "  ") + "\n\n", "utf-8"),
        (TABLE.upper().replace("POLARISATION", '"Polarization (deg)"').replace("CHIRP_MASS", "Chirp mass"), "utf-8"),
        ("".join(f"{index},{line}\n" for index, line in zip(["", 0, 1], TABLE.split(), strict=True)), "utf-8"),
        (TABLE + ",,,,,,,\n", "utf-8"),
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, text, encoding):
    found = read(tmp_path, text, encoding)
    expected = np.array([row.split(",") for row in ROWS.split()], dtype=float)
    assert np.array_equal(np.column_stack([found.columns[name] for name in HEADER.split(",")]), expected)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("", "no header line|empty"),
        (ROWS, "no header line"),
        (HEADER + "\n", "holds no binaries"),
        (TABLE.replace(",distance", ",redshift"), "line 1: there is no column distance"),
        (TABLE.replace("ra,", "ra (rad),"), "line 1: ra is in rad; convert it to deg"),
        (TABLE.replace("6.1e-9", "6.1"), "line 2: frequency is 6.1; give it in Hz"),
        (TABLE.replace("2e8", "8.3"), "line 3: chirp_mass is 8.3"),
        (TABLE.replace("121", "nan"), "line 3: distance"),
        (TABLE.replace("65.5", "65,5"), "line 2 has 9 values"),
        (TABLE.replace(",", ";").replace(".", ",").replace("121", "1.210"), "line 3: distance is 1.210 among decimal"),
        (TABLE[:-5], "line 3 has 7 values"),
    ],
)
def test_a_bad_table_is_refused_by_its_line(tmp_path, text, cause):
    with pytest.raises(po.InputError, match=cause):
        read(tmp_path, text)


def test_a_table_in_memory_keeps_its_units_and_names_what_is_not_used():
    binaries = po.load_binaries(QTable(binary_columns() | {"frequency": [6.1] * u.nHz, "eccentricity": [0.3]}))
    close(binaries.columns["frequency"], 6.1e-9, 1e-15)
    assert "column eccentricity is not used" in note_texts(binaries)


def test_injected_binaries_come_back_in_the_residuals_and_repeat(tmp_path, cli):
    copy_demo(tmp_path / "in", 2)
    binaries, before = read(tmp_path, TABLE), po.load(tmp_path / "in", offline=True)
    words = ("inject", tmp_path / "in", "--offline", "--jobs", 1, "--binaries", tmp_path / "binaries.csv")
    assert cli(*words, "--pulsar-distance", 2, "--out", tmp_path / "alone")[0] == 0
    series = replace(binaries, pulsar_distance=2.0).series(before)
    for old, new in zip(before, po.load(tmp_path / "alone", offline=True), strict=True):
        assert rms_after_fit(old, new.residuals - old.residuals - series[old.name]) < 5e-10  # MJDs end at 1 ns
        assert rms_after_fit(old, series[old.name]) > 1e-8

    assert cli(*words, "--amplitude", 2e-15, "--seed", 4, "--out", tmp_path / "both")[0] == 0
    assert json.loads((tmp_path / "both/injection.json").read_text())["binaries"]["count"] == 2
    repeat = ("inject", "--repeat", tmp_path / "both/injection.json", "--out")
    assert cli(*repeat, tmp_path / "again")[0] == 0
    for tim in (tmp_path / "both").glob("*.tim"):
        assert (
            tim.read_bytes()
            == (tmp_path / "again" / tim.name).read_bytes()
            != (tmp_path / "alone" / tim.name).read_bytes()
        )
    read(tmp_path, TABLE.replace("233", "234"))
    status, _, error = cli(*repeat, tmp_path / "changed")
    assert status == 2 and "binaries.csv" in error


def test_a_simulated_array_takes_binaries(tmp_path):
    schedule, columns = po.Schedule(years=5, cadence=60), binary_columns(chirp_mass=5e9)
    made = po.simulate(2, schedule, seed=1, out=tmp_path / "out", binaries=columns, offline=True, jobs=1)
    pulsars = po.load(tmp_path / "out", offline=True)
    for name, series in po.load_binaries(columns).series(pulsars).items():
        within(made.signal[name], series, 1e-3 * np.abs(series).max())
