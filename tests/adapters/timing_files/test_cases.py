"""Small inputs with no noise in their TOAs, so that the right reading leaves residuals near zero."""

import numpy as np
import pytest
from helpers import CASES, TEMPO2_PAR, close, load_one, note_texts, tim_text, toa_lines, within

import pint_optstat as po
from pint_optstat.data.units import TEMPONEST_DM_UNIT
from pint_optstat.engine.design import weighted_rms
from pint_optstat.noise.white import WhiteNoise


def rms(pulsar):
    return weighted_rms(pulsar.residuals - np.average(pulsar.residuals, weights=pulsar.errors**-2), pulsar.errors)


@pytest.mark.parametrize(
    ("case", "options", "bound", "note"),
    [
        ("name-starts-with-c", {}, 5e-9, ""),
        ("fdjump-scale", {}, 5e-9, ""),
        ("jump-range-edge", {}, 5e-9, ""),
        ("ephver-2", {}, 3e-8, "EPHVER"),
        ("negative-stig", {}, 5e-9, ""),
        ("waive-negative", {"waive": "M2"}, 5e-9, "M2 is waived"),
        ("clk-utc-nist", {}, 1.5e-8, "TT(TAI) used"),
        ("fd-before-orbit", {}, 5e-9, "the order of FD and the orbit matters"),
        ("cm-tempo2-2025", {}, 5e-9, "as in tempo2 2025.02"),
        ("srt-clock-ignored", {}, 5e-9, ""),
        ("ell1-larger-eccentricity", {}, 5e-9, "they are left out, as in tempo2"),
        ("t2-kin-numeric-sini", {}, 5e-9, ""),
        ("t2-eccentric-h3-stig", {}, 5e-9, "makes no use of H3, STIG"),
        ("t2-ell1-kin", {}, 5e-9, ""),
        ("eccdot-refused", {}, 5e-9, ""),
    ],
)
def test_residuals_vanish(offline, case, options, bound, note):
    (pulsar,) = po.load(CASES / case, **options, **offline)
    assert rms(pulsar) < bound and note in note_texts(pulsar)


def test_names_that_start_with_c_are_toas_unless_the_par_file_is_tempo2s(offline, tmp_path):
    (pulsar,) = po.load(CASES / "name-starts-with-c", **offline)
    po.inject(CASES / "name-starts-with-c", po.Background.power_law(1e-12), seed=1, out=tmp_path / "out", **offline)
    (shifted,) = po.load(tmp_path / "out", **offline)
    assert len(pulsar.times) == 30 and np.all(np.abs(shifted.times - pulsar.times) > 0)
    lines = toa_lines()
    dropped = load_one(tmp_path, tim=tim_text([*lines[1:], "CHIME" + lines[0]]))
    assert len(dropped.times) == 11 and "warning" in [note.kind for note in dropped.origin.notes]


def test_an_ecorr_on_lone_toas_goes_by_the_dialect(tmp_path):
    for par, added in ((TEMPO2_PAR, 4e-12), (TEMPO2_PAR.replace("EPHVER 5\n", ""), 0)):
        pulsar = load_one(tmp_path, par + "ECORR -f rx 2\n")
        noise = po.load_noise("par", [pulsar])
        close(WhiteNoise(pulsar, noise[pulsar.name].white).dense().diagonal(), 1.5e-6**2 + added, 1e-12)
        assert ("an ECORR does nothing" in note_texts(noise)) == (not added)


def test_two_named_files_are_a_pair_whatever_they_are_called(offline):
    (pulsar,) = po.load(sorted((CASES / "other-suffix").iterdir()), **offline)
    assert rms(pulsar) < 5e-9


@pytest.mark.parametrize(("case", "cause"), [("unknown-site", "ugmrt"), ("spacecraft", "is a spacecraft")])
def test_a_site_that_cannot_be_placed_is_the_stated_cause(case, cause):
    with pytest.raises(po.InputError, match=rf"tim line \d+.*{cause}") as caught:
        po.load(CASES / case, offline=True)
    assert "np.str_" not in str(caught.value) and "MJD" not in str(caught.value)


@pytest.mark.parametrize(
    ("version", "unit"), [("EPHVER 2", TEMPONEST_DM_UNIT), ("EPHVER 5", TEMPONEST_DM_UNIT), ("", 1)]
)
def test_tndmamp_is_in_temponests_units_in_any_tempo2_file(tmp_path, version, unit):
    pulsar = load_one(tmp_path, TEMPO2_PAR.replace("EPHVER 5", version) + "TNDMAMP -12\nTNDMGAM 3\n")
    close(po.load_noise("par", [pulsar])[pulsar.name].processes[0].amplitude, 1e-12 * unit, 1e-12)


def test_a_frozen_jump_by_site_gets_a_warning(tmp_path):
    assert "frozen JUMP TEL" in note_texts(load_one(tmp_path, TEMPO2_PAR + "JUMP TEL bat 1e-6 0\n"))
    assert "frozen JUMP TEL" not in note_texts(load_one(tmp_path, TEMPO2_PAR + "JUMP TEL bat 1e-6 1\n"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [("-a -1 -b x", {"a": "-1", "b": "x"}), ("-a -b -c x", {"a": "", "b": "", "c": "x"}), ("x -a y z", {"a": "y"})],
)
def test_flags_with_and_without_values(text, expected):
    from pint_optstat.adapters.timing_files.tim_lines import parse_free

    assert dict(parse_free(f"name 1400 55000.5 1 ao {text}", "here").flags.pairs) == expected


@pytest.fixture(scope="module")
def three():
    return po.load(CASES / "three-pulsars", offline=True)


def test_a_second_noise_file_is_merged(cli, three):
    white, red = (CASES / f"noise-and-chains/{name}.json" for name in ("white", "red"))
    assert "S/N 0.06" in cli("run", CASES / "three-pulsars", "--offline", "--noise", white, "--noise", red)[1]
    within(po.optimal_statistic(three, [white, red]).snr, 0.057, 1e-3)
    assert "no white-noise key covers" in note_texts(po.check(three, red))


def test_chains_of_several_models_of_one_array_and_of_the_common_process_alone(three):
    def run(name, **options):
        return po.optimal_statistic(three, chain=CASES / "noise-and-chains" / name, **options)

    with pytest.raises(po.InputError, match="holds the models 0 .* choose one with `nmodel`"):
        run("hyper.npz")
    within(np.mean(run("hyper.npz", nmodel=1).draws.snr), 0.16, 0.005)
    assert len(set(run("ptmcmc-npz").draws.snr)) > 1 and len(set(run("curn.npz").draws.snr)) > 1


@pytest.mark.parametrize("orbit", ["BINARY ELL1\nTASC 54999\nEPS1 0\nEPS2 0", "BINARY DD\nT0 54999\nECC 1e-7\nOM 0"])
def test_a_negative_sini_is_computed_with(tmp_path, orbit):
    plain = f"{TEMPO2_PAR}{orbit}\nPB 7.3\nA1 1e-4\n"
    delay = -2 * 4.925490947e-6 * 0.3 * np.log(1 + 0.8 * np.sin(2 * np.pi * (1 + 100 * np.arange(12)) / 7.3))
    without, with_it = (load_one(tmp_path, plain + more).residuals for more in ("", "M2 0.3 1\nSINI -0.8 1\n"))
    within(np.diff(without - with_it), np.diff(delay), 1e-9)


def edited_case(folder, *, par="", flags=""):
    source = CASES / "three-pulsars/J0018-7002.par"
    tim = source.with_suffix(".tim").read_text().replace("-f sim\n", f"-f sim {flags}\n", 5)
    return load_one(folder, source.read_text() + par, tim)


@pytest.mark.parametrize(("line", "count"), [("START 54000 1", 26), ("FINISH 54000 1", 10), ("START 54000", 36)])
def test_start_and_finish_cut_in_a_par_file_of_any_program(tmp_path, line, count):
    pulsar = edited_case(tmp_path, par=line + "\n")
    assert len(pulsar.times) == count and ("outside START and FINISH" in note_texts(pulsar)) == (count < 36)


def test_a_limit_at_the_barycentre_is_refused_only_where_that_could_matter(tmp_path):
    assert len(edited_case(tmp_path, par="START 54000 2\n").times) == 26
    with pytest.raises(po.InputError, match=r"par line \d+: START counts at the barycentre.*timing='tempo2'"):
        edited_case(tmp_path, par="START 53089.976 2\n")


def test_toas_with_a_cut_flag_are_used_with_a_warning(tmp_path):
    pulsar = edited_case(tmp_path, flags="-cut outlier")
    (warning,) = (note.text for note in pulsar.origin.notes if note.kind == "warning")
    assert len(pulsar.times) == 36 and warning.startswith("5 TOAs have the flag -cut") and "drop=" in warning


def test_a_glitch_whose_epoch_and_phase_are_both_fitted_loads_with_the_epoch_held():
    (pulsar,) = po.load(CASES / "glitch-epoch-and-phase", offline=True)
    assert "GLEP_1" not in pulsar.parameters and "GLEP" in note_texts(pulsar)
