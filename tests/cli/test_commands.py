import hashlib
import json
import re
import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from helpers import DEMO, PAR, close, copy_demo, demo_pars, tim_text, toa_lines, within, write_pair

import pint_optstat as po
from pint_optstat.cli import build_parser

FEW = [*demo_pars(4), "--offline"]


def as_json(cli, *words):
    status, out, err = cli(*words, "--json")
    assert status == 0, err
    return json.loads(out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_the_demo_signal_is_plain(cli):
    result = as_json(cli, "run", DEMO, "--offline")
    assert result["snr"] > 8
    assert result["p_value"] < 1e-9
    close([result["amplitude"], result["common_amplitude"]], 1e-14, 0.2)
    assert [(pair["a"], pair["b"]) for pair in result["pairs"]] == list(combinations(sorted(result["pulsars"]), 2))
    par = demo_pars(1)[0]
    assert result["provenance"]["inputs"][str(par)] == hashlib.sha256(par.read_bytes()).hexdigest()
    assert result["provenance"]["options"]["offline"]
    assert result["provenance"]["versions"]["pint_optstat"] == po.__version__


def test_options_reach_the_engine(cli):
    result = as_json(
        cli, "run", *FEW, "--gamma", "7/2", "--amplitude", "2e-14", "--modes", 5, "--span", 12, "--noise", "none"
    )
    dense = po.DenseArray(
        po.load(demo_pars(4), offline=True), amplitude=2e-14, gamma=3.5, modes=5, span=12 * 365.25 * 86400
    )
    close([result["amplitude_squared"], result["sigma"]], [dense.amplitude_squared, dense.sigma], 1e-8)


def test_pint_is_quiet_unless_asked():
    command = [sys.executable, "-m", "pint_optstat", "run", *demo_pars(2), "--offline", "--no-cache"]
    quiet, verbose = (
        subprocess.run(command + more, capture_output=True, text=True, check=True) for more in ([], ["--verbose"])
    )
    assert quiet.stdout == verbose.stdout
    assert all(
        re.fullmatch(r"[A-Za-z ]+(: \d+/\d+)?; \d:\d\d gone.*", line) for line in quiet.stderr.splitlines()
    )  # progress alone
    assert "pint." in verbose.stderr
    assert all(word in quiet.stdout for word in ("A^2", "+/-", "amplitude", "S/N", "p-value", "noise"))


def test_help_imports_nothing_heavy():
    code = "import sys; from pint_optstat.cli import build_parser; build_parser(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pint", "astropy", "numpy", "scipy"} & set(modules)
    for command in build_parser()._subparsers._group_actions[0].choices.values():
        assert "--offline" in command.format_help()


def test_fit_and_chain_written_by_one_command_are_read_by_the_next(cli, tmp_path):
    basis = ["--modes", 5, "--red-modes", 6]
    assert "Posterior of A" in cli("noise", *FEW, *basis, "--draws", 40, "--out", tmp_path)[1]
    stored = as_json(
        cli, "run", *FEW, "--modes", 5, "--noise", tmp_path / "noise.json", "--chain", tmp_path / "chain.npz"
    )
    direct = as_json(cli, "run", *FEW, *basis, "--noise", "fit", "--draws", 40)
    close([stored["snr"], *stored["draws"]["snr"]], [direct["snr"], *direct["draws"]["snr"]], 1e-8)
    thinned = as_json(cli, "run", *FEW, "--modes", 5, "--noise", tmp_path, "--chain", tmp_path, "--draws", 4)["draws"]
    close(thinned["snr"], stored["draws"]["snr"][5::10], 1e-10)
    assert as_json(cli, "noise", *FEW, *basis)["noise"] == json.loads((tmp_path / "noise.json").read_text())


def test_inject_then_compare_check_and_export(cli, tmp_path):
    pytest.importorskip("pyarrow")
    source = copy_demo(tmp_path / "in", 3)
    (tmp_path / "table.csv").write_text("frequency,strain\n1e-9,1e-13\n1e-6,1e-15\n")
    for index, signal in enumerate(
        (["--amplitude", "1e-14", "--alpha", "-2/3"], ["--omega", "1e-7"], ["--spectrum", tmp_path / "table.csv"])
    ):
        record = as_json(cli, "inject", source, "--offline", "--seed", 1, *signal, "--out", tmp_path / str(index))
        comparison = as_json(cli, "compare", source, tmp_path / str(index), "--offline")
        for row in comparison["pulsars"]:
            assert row["matched"] == row["toas_a"]
            close(row["rms_difference"], record["signal_rms"][row["a"]], 0.2)
    assert "the S/N changes" in cli("compare", source, tmp_path / "0", "--offline", "--out", tmp_path / "plots")[
        1
    ].replace("The", "the")
    assert (tmp_path / "plots/swaps.png").exists()
    assert "chi2/dof" in cli("check", source, "--offline", "--write-feather", tmp_path / "feather")[1]
    sides = as_json(cli, "compare", source, tmp_path / "feather", "--offline")["statistics"]
    within(sides["a"]["snr"], sides["b"]["snr"], 1e-8)


@pytest.mark.parametrize(
    ("words", "figure"),
    [
        (["campaign", "--pulsars", 5, "--amplitudes", "1e-15,1e-14", "--realisations", 50], "recovery"),
        (["campaign", *FEW, "--amplitude", "1e-14", "--realisations", 50, "--real-noise"], "histogram"),
        (["forecast", "--pulsars", 5, "--amplitude", "1e-15", "--steps", 3], "forecast"),
        (["forecast", *FEW, "--amplitude", "1e-15", "--steps", 2, "--years", 3], "forecast"),
    ],
)
def test_campaign_and_forecast_print_and_plot(cli, tmp_path, words, figure):
    status, out, _ = cli(*words, "--out", tmp_path)
    assert (status, "pulsars" in out, (tmp_path / f"{figure}.pdf").exists()) == (0, True, True)
    assert json.loads((tmp_path / f"{words[0]}.json").read_text())["format_version"] == 1


def assert_refused(outcome, cause):
    status, out, err = outcome
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "required"),
        (["run", "nowhere"], "nowhere: no such file"),
        (["run", FEW[0], "--offline"], "at least two pulsars"),
        (["run", *FEW, "--gamma", "7"], "gamma 7 is out of range"),
        (["run", *FEW, "--gamma", "1/0"], "not a finite number"),
        (["run", *FEW, "--amplitude", "-14.5"], "not its logarithm"),
        (["run", *FEW, "--modes", "0"], "--modes"),
        (["run", *FEW, "--noise", "gone.json"], "gone.json: no such noise file"),
        (["run", *FEW, "--clock-dir", "gone"], "no such clock folder"),
        (["run", *FEW, "--ephem", "DE436"], "DE436 is not installed"),
        (["run", *FEW, "--pattern", "square"], "unknown pattern"),
        (["run", *FEW, "--predictive"], "need --chain or --draws"),
        (["run", *FEW, "--out", FEW[0]], "not a folder"),
        (["noise", *FEW, "--out", DEMO / "injection.json"], "was not written by"),
        (["inject", *FEW, "--seed", 1, "--out", "never"], "nothing to inject"),
        (["inject", *FEW, "--amplitude", 1e-15, "--out", "never"], "needs --seed"),
        (["simulate", "--pulsars", 2, "--error", 0, "--out", "never"], "TOA error must be positive"),
        (["campaign", "--amplitudes", 1e-15], "either PATH or --pulsars"),
    ],
)
def test_bad_usage_gets_one_line(cli, words, cause):
    assert_refused(cli(*words), cause)


@pytest.mark.parametrize(
    ("tim", "cause"),
    [
        ("", "holds no TOAs"),
        (tim_text(toa_lines()[:3]), "3 TOAs for 3 timing parameters"),
        (tim_text().replace("1.5", "0", 1), "line 2: the TOA error is zero"),
        (tim_text(toa_lines(np.random.default_rng(0).random(60) / 100)), "not phase-connected"),
        (tim_text(toa_lines(np.linspace(0, 0.013, 60))), "not phase-connected"),
    ],
    ids=["empty", "few", "zero error", "random phases", "a wrap"],
)
def test_bad_data_gets_one_line(cli, tmp_path, tim, cause):
    write_pair(copy_demo(tmp_path, 1), PAR, tim)
    assert_refused(cli("run", tmp_path, "--offline"), cause)
