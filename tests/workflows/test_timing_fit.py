"""Fitting timing solutions, testing their parameters, and vetting new TOAs."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import DEMO, close, copy_demo, delay, demo_pars, edit, in_pint, note_texts, within

import pint_optstat as po
from pint_optstat.inference.prediction import scored_epochs
from pint_optstat.inference.timing_errors import LACKS_PARAMETERS
from pint_optstat.noise.model import PulsarNoise
from pint_optstat.report import latex

NAME = "J0018-7002"
OPTIONS = {"offline": True, "jobs": 1}


def values(fit):
    return {each.name: each for each in fit.solutions[0].parameters}


@pytest.fixture
def pair(tmp_path):
    copy_demo(tmp_path / "in", 1)
    return tmp_path / f"in/{NAME}.par", tmp_path / f"in/{NAME}.tim"


RED = {f"{NAME}_red_noise_log10_A": -13.8, f"{NAME}_red_noise_gamma": 4.0}


def test_errors_and_chi2_are_those_of_dense_least_squares(pair):
    fit, pulsar = po.fit_timing(pair[0], RED, offline=True, quick=True), po.load(pair[0], offline=True)[0]
    (red,) = po.load_noise(RED, [pulsar])[NAME].processes
    factor, lengths = red.factor(red.resolved_basis.columns(pulsar)), np.linalg.norm(pulsar.design_matrix, axis=0)
    root = np.linalg.cholesky(np.diag(pulsar.errors**2) + factor @ factor.T)
    design, data = np.linalg.solve(root, pulsar.design_matrix / lengths), np.linalg.solve(root, pulsar.residuals)
    errors = dict(zip(pulsar.parameters, np.linalg.norm(np.linalg.pinv(design), axis=1) / lengths, strict=True))
    close([values(fit)[key].error for key in ("F0", "F1")], [errors["F0"], errors["F1"]], 1e-4)
    within(fit.solutions[0].chi2, np.linalg.lstsq(design, data)[1][0], 0.02)


def test_a_poor_start_gives_the_same_solution_and_the_written_one_stays(pair, tmp_path):
    best = values(po.fit_timing(pair[0], RED, offline=True, quick=True))
    edit(pair[0], r"207.171011373322 1", "207.171011393322 1  # six turns off")
    fit = po.fit_timing(pair[0], RED, out=tmp_path / "out", offline=True)
    for name, each in values(fit).items():
        within(
            each.value,
            best[name].value,
            0.1 * each.error / (3600 if ":" in each.text else 1) + np.spacing(abs(each.value)),
        )
    written = (tmp_path / f"out/{NAME}.par").read_text()
    assert (
        "# six turns off" in written
        and written.startswith("PSRJ     J0018-7002\nRAJ")
        and "TNREDAMP" in written.upper()
    )
    for noise in ("par", tmp_path / "out/noise.json"):
        again = po.fit_timing(tmp_path / "out", noise, offline=True, quick=True)
        within([each.shift for each in values(again).values()], 0, 0.1)
        close(again.solutions[0].chi2, fit.solutions[0].chi2, 1e-4)
    assert (tmp_path / f"out/report/fit-{NAME}.html").exists()


def test_a_missing_parameter_is_advised_and_adopted(pair, tmp_path):
    delay(pair[1], lambda mjd: 2e-4 * ((mjd - 54826) / 1800) ** 3)
    fit = po.fit_timing(pair[0], offline=True, adopt=True, out=tmp_path / "out")
    assert [each.parameter for each in fit.tests if each.advice == "add"] == ["F2"]
    close(values(fit)["F2"].value, -6 * 207.171 * 2e-4 / (1800 * 86400) ** 3, 0.02)


def test_dm_beside_a_full_set_of_dmx_is_held(pair):
    edit(pair[1], r"^(toa\d{4}[02468]) 1400.000", r"\1 1400.001")
    edit(pair[0], r"^DM .*", "DM 30.6045 1\nDMX 4000\nDMX_0001 0 1\nDMXR1_0001 50000\nDMXR2_0001 60000")
    fit = po.fit_timing(pair[0], offline=True, quick=True)
    assert "DM" not in values(fit) and "held fixed" in note_texts(fit)


def test_outliers_stay_as_comments(pair, tmp_path):
    delay(pair[1], lambda mjd: 3e-5 * (53020 < mjd < 53030))
    po.fit_timing(pair[0], RED, offline=True, cut_outliers=True, quick=True, out=tmp_path / "out")
    cut = [line for line in (tmp_path / f"out/{NAME}.tim").read_text().splitlines() if "-cut" in line]
    assert len(cut) == 1 and cut[0].startswith("C toa00001") and cut[0].endswith("-cut outlier")


def test_pulsars_that_cannot_be_solved_get_a_line_and_the_others_are_written(tmp_path, cli):
    copy_demo(tmp_path / "in", 3)
    few, lost, good = (tmp_path / "in" / par.with_suffix(".tim").name for par in demo_pars(3))
    few.write_text("".join(few.read_text().splitlines(keepends=True)[:6]))
    rng = np.random.default_rng(0)
    delay(lost, lambda mjd: rng.random())
    status, _, errors = cli("fit", tmp_path / "in", "--offline", "--quick", "--out", tmp_path / "out", "--jobs", 1)
    assert status == 2 and all(sum(each.stem in line for line in errors.splitlines()) == 1 for each in (few, lost))
    assert [each.name for each in (tmp_path / "out").glob("*.tim")] == [good.name]


@pytest.mark.parametrize("log10_A", [-13.8, -12.8])
def test_new_toas_score_as_unit_normals(log10_A):
    pulsar, rng = po.load(DEMO / f"{NAME}.par", offline=True)[0], np.random.default_rng(0)
    noise = po.load_noise(RED | {f"{NAME}_red_noise_log10_A": log10_A}, [pulsar])[NAME]
    background, scores = po.Background.power_law(10**log10_A, gamma=4.0, pattern="uncorrelated"), []
    for seed in range(60):
        residuals = po.background_series([pulsar], background, seed=seed)[NAME] + rng.normal(0, pulsar.errors)
        epochs = scored_epochs(replace(pulsar, residuals=residuals), noise, pulsar.times > 56300 * 86400)
        scores += [each.sigma for each in epochs]
    within(np.std(scores), 1, 0.2)


def test_a_parameter_that_only_new_toas_have_is_fitted_before_they_are_scored():
    pulsar, rng = po.load(DEMO / f"{NAME}.par", offline=True)[0], np.random.default_rng(0)
    is_new, scores = pulsar.times > np.sort(pulsar.times)[-4], []
    design = np.column_stack([pulsar.design_matrix, is_new])
    jumped = replace(pulsar, design_matrix=design, parameters=(*pulsar.parameters, "JUMP1"))
    for _ in range(100):
        noisy = replace(jumped, residuals=rng.normal(0, pulsar.errors) + 1e-4 * is_new)
        scores += [each.sigma for each in scored_epochs(noisy, PulsarNoise(), is_new)]
    within(np.std(scores), 1, 0.15)


def test_a_step_that_two_pulsars_share_is_named(tmp_path):
    copy_demo(tmp_path, 6)
    noise = {"gw_log10_A": np.log10(5e-15)}
    quiet = po.fit_timing(tmp_path, noise, since=56000, offline=True, quick=True, jobs=1).new_toas
    assert len(quiet) > 100 and not any(each.cause for each in quiet)
    for tim in sorted(tmp_path.glob("*.tim"))[:2]:
        delay(tim, lambda mjd: 2e-5 * (mjd > 56300))
    rows = po.fit_timing(tmp_path, noise, since=56000, offline=True, quick=True, jobs=1).new_toas
    assert {each.cause for each in rows} == {None, "shared_step"}
    assert all(each.mjd > 56300 for each in rows if each.cause)


@pytest.mark.parametrize("options", [{"modes": 5}, {"exact_red": True}])
def test_a_run_names_a_parameter_that_a_timing_model_lacks(tmp_path, options):
    copy_demo(tmp_path, 4)
    delay(tmp_path / f"{NAME}.tim", lambda mjd: 3e-5 * (mjd - 55000) / 2000 * np.sin(2 * np.pi * mjd / 365.25))
    result = po.optimal_statistic(tmp_path, RED, amplitude=1e-14, **options, **OPTIONS)
    (note,) = (each for each in result.notes if each.code == LACKS_PARAMETERS)
    assert note.subject == NAME and "PM" in note.text and "fit command" in note.text


@pytest.fixture
def j1909(shared, tmp_path):
    for path in (shared / "data/ng12_wideband").glob("[pt][ai][rm]/J1909*"):
        (tmp_path / f"J1909-3744{path.suffix}").write_text(path.read_text())
    return tmp_path / "J1909-3744.par"


@pytest.mark.slow
def test_j1909_without_parallax_and_pbdot(j1909, offline):
    def searched():
        fit = po.fit_timing(j1909, "auto", quick=True, ephem="DE440", **offline)
        return {each.name for each in fit.noise_choice if each.kept}, note_texts(fit)

    of_the_whole_model = searched()[0]
    edit(j1909, r"^(PX|PBDOT) .*\n", "")
    tests = po.fit_timing(j1909, ephem="DE440", **offline).tests
    assert {each.parameter for each in tests if each.advice == "add"} == {"PX", "PBDOT"}
    terms, notes = searched()
    assert terms == of_the_whole_model and "PX" in notes


@pytest.mark.slow
def test_j1909s_new_toas(j1909, offline):
    def vetted():
        return po.fit_timing(j1909, since=57800, quick=True, ephem="DE440", **offline).new_toas

    assert np.mean([abs(each.sigma) > 4 for each in vetted()]) < 0.15
    whole = j1909.read_text()
    for number in re.findall(r"^DMXR1_(\d+)\s+57[89]", whole, re.MULTILINE):
        edit(j1909, rf"^DMX\w*_{number} .*\n", "")
    assert {each.cause for each in vetted()} - {None} == {"dmx"}
    j1909.write_text(whole)
    delay(j1909.with_suffix(".tim"), lambda mjd: 5e-6 * (mjd > 57800))
    assert np.mean([abs(each.sigma) > 4 for each in vetted()]) > 0.7


@pytest.mark.long
@pytest.mark.slow
def test_pint_finds_our_solution_converged(shared, offline, plain_pint, tmp_path):
    from pint.fitter import GLSFitter

    po.fit_timing(shared / "data/ng15/partim", out=tmp_path / "out", quick=True, drop="mjd=58000,60000", **offline)
    model, toas = plain_pint(*(next((tmp_path / "out").glob(f"*.{kind}")) for kind in ("par", "tim")), ephem="DE440")
    with in_pint("DE440"):
        (fitter := GLSFitter(toas, model)).fit_toas()
    shifts = [
        (fitter.model[name].value - model[name].value) / model[name].uncertainty_value for name in model.free_params
    ]
    within(np.array(shifts, dtype=float), 0, 0.3)


def test_the_search_keeps_what_is_required_and_leaves_what_is_forbidden(cli):
    words = ["--noise", "auto", "--require", f"{NAME}=red", "--forbid", "*=system", "--json"]
    printed = cli("fit", DEMO / f"{NAME}.par", "--offline", "--quick", *words)[1]
    kept = {row["term"] for row in json.loads(printed)["noise_choice"] if row["kept"]}
    assert "red" in kept and "system" not in kept


@pytest.mark.parametrize(
    ("text", "error", "typeset"),
    [
        ("1.23456", 0.0012, "1.2346(12)"),
        ("12:00:03.45678", 0.0012, "12{:}00{:}03.4568(12)"),
        ("-8.2602D-16", 3e-19, r"-8.2602(30)\times 10^{-16}"),
    ],
)
def test_a_value_is_typeset_to_its_error(text, error, typeset):
    assert latex.with_error(text, error) == rf"\ensuremath{{{typeset}}}"


def test_users_text_stays_text_in_latex():
    assert latex.cell(r"a_b & \input{x}%") == r"a\_b \& \textbackslash{}input\{x\}\%"


def test_astrometry_that_a_short_span_cannot_measure_is_held(pair, tmp_path):
    """The rms is that of the TOAs that are kept, though the solution has drifted far from the rest."""
    pair[0].write_text(pair[0].read_text() + "PMRA 0 1\nPMDEC 0 1\nPX 0 1\n")
    fit = po.fit_timing(pair[0], only="mjd=55000,55270", out=tmp_path / "out", quick=True, **OPTIONS)
    assert "held fixed, since these TOAs cannot measure it" in note_texts(fit) and fit.solutions[0].rms < 1e-6
    before, after = (po.load(each, **OPTIONS)[0] for each in (pair[0], tmp_path / "out"))
    assert np.linalg.norm(after.position - before.position) < np.radians(1 / 3600) and len(after.parameters) < len(
        before.parameters
    )


def test_one_pass_over_each_pulsar_writes_what_two_passes_do(pair, tmp_path):
    """A cut needs the whole array first, even one that takes nothing."""
    edit(pair[0], r"^F1 +\S+", "F1 -8.26e-16")
    for name, cuts in (("one", {}), ("two", {"only": "mjd=40000,70000"})):
        po.fit_timing(pair[0], out=tmp_path / name, quick=True, **cuts, **OPTIONS)
    for file in (pair[0].name, pair[1].name, "noise.json"):
        assert (tmp_path / "one" / file).read_bytes() == (tmp_path / "two" / file).read_bytes()


def test_tempo2_keeps_the_polynomial_of_the_red_noise_out_of_the_spin(pair, tmp_path):
    pair[0].write_text(pair[0].read_text() + "EPHVER 5\nTNsubtractPoly 1\n")
    po.fit_timing(pair[0], RED, out=tmp_path / "out", quick=True, **OPTIONS)
    assert re.findall(r"TNsubtractPoly (\d)", (tmp_path / "out" / pair[0].name).read_text()) == ["0"]


def test_no_fit_writes_a_sine_of_the_inclination_above_one(shared, offline):
    """The early TOAs of J2043+1711 alone would take it to 1.1, which tempo reads as 1."""
    par = shared / "data/ng9/J2043+1711_NANOGrav_9yv1.gls.par"
    assert 0 <= values(po.fit_timing(par, drop="be=*UPPI", quick=True, **offline))["SINI"].value <= 1
