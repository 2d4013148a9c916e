import pydoc
import re
import subprocess
import sys

import numpy as np
import pytest
from astropy import units
from helpers import ROOT, close, copy_demo, ideal_array, note_texts

import pint_optstat as po
from pint_optstat.data.units import YEAR

PULSARS = ideal_array(5, amplitude=1e-14)
ANALYSIS = po.Analysis(PULSARS, "none", modes=4)


def test_a_folder_and_further_statistics_in_one_call(tmp_path):
    result = po.optimal_statistic(str(copy_demo(tmp_path, 10)), limits=0.95, offline=True, modes=4)
    assert result.limits.upper == result["limits"]["upper"] > 0
    close(ANALYSIS.components("hd").amplitude_squared, ANALYSIS.estimate.amplitude_squared, 1e-10)
    assert all(key in ANALYSIS.result(full=True, phase_shifts=10, sky_scrambles=5) for key in ("npmv", "growth"))


def test_help_shows_every_keyword():
    text = pydoc.render_doc(po.optimal_statistic, renderer=pydoc.plaintext)
    assert all(f"{name}:" in text for name in ("limits", "sky_map", "red_modes", "clock_dir", "nmodel", "full"))


def test_a_result_plots_into_given_axes_has_an_html_form_and_says_how_to_ask():
    from matplotlib.figure import Figure

    result, axes = ANALYSIS.result(), Figure().subplots()
    assert result.plot(ax=axes) is axes.figure and axes.lines
    assert "<table" in result._repr_html_()
    with pytest.raises(AttributeError, match="`limits=0.95`"):
        _ = result.limits


def test_times_may_be_quantities_and_a_wrong_unit_is_refused():
    by_quantity, by_seconds = (po.Analysis(PULSARS, "none", modes=4, span=span) for span in (9 * units.yr, 9 * YEAR))
    assert by_quantity.estimate == by_seconds.estimate != ANALYSIS.estimate
    assert po.Schedule(years=3652.5 * units.day, error=0.5 * units.us) == po.Schedule(years=10, error=5e-7)
    with pytest.raises(po.InputError, match="`span` comes to .* seconds or an astropy quantity"):
        po.Analysis(PULSARS, span=10)


def test_no_message_below_the_command_line_names_a_flag():
    sources = [path for path in (ROOT / "pint_optstat").rglob("*.py") if "cli" not in path.parts]
    assert [path.name for path in sources if re.search(r"[\s\"']--(?!help)[a-z]{3}", path.read_text())] == []


def test_a_chain_used_under_other_noise_gets_a_warning():
    stored = ROOT / "testdata/formats/2"
    pytest.importorskip("pyarrow")
    options = {"modes": 4, "chain": stored / "chain.npz"}
    assert "other noise" not in note_texts(po.optimal_statistic(stored / "pulsars", stored / "noise.json", **options))
    assert "other noise" in note_texts(po.optimal_statistic(stored / "pulsars", "none", **options))


@pytest.mark.slow
def test_mypy_catches_a_misspelt_field():
    code = "import pint_optstat as po\nr = po.optimal_statistic('x')\nr.limits.upper\nr.snrr\nr.limits.uper\n"
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--config-file=",
        "--ignore-missing-imports",
        "--follow-imports=silent",
        "-c",
        code,
    ]
    errors = [
        line
        for line in subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.splitlines()
        if "error:" in line
    ]
    assert [line.split(":")[1] for line in errors] == ["4", "5"], errors


def test_parts_print_briefly_and_make_tables_and_the_headline_is_the_summarys():
    chain = {"gw_log10_A": np.linspace(-14.5, -14, 300)}
    result = po.optimal_statistic(ideal_array(8, amplitude=1e-14), "none", chain=chain, modes=4, spectrum=True)
    assert max(len(repr(result[key])) for key in ("draws", "pairs", "binned", "null", "provenance")) < 600
    pairs = result.pairs.to_table()
    assert isinstance(result.pairs, list) and pairs["a"][3] == result.pairs[3].a
    close(pairs["angle"].to_value("deg"), np.degrees([pair.angle for pair in result.pairs]), 1e-14)
    assert result.draws.to_table()["snr"].tolist() == result.draws.snr
    assert result.per_frequency.to_table()["power"].unit == "s2"
    assert result.headline.snr == np.median(result.draws.snr) != result.snr and result.headline.noise == "over draws"
    assert f"{result.headline.snr:.2f}" in repr(result).splitlines()[0]
    with pytest.raises(po.InputError, match="is no table"):
        result.verdict.to_table()


def test_analysis_takes_the_declared_options_with_their_defaults():
    from pint_optstat.workflows.keywords import keywords_of
    from pint_optstat.workflows.options import AnalysisOptions

    assert {"noise": "par"} | keywords_of(po.Analysis) == keywords_of(po.load) | vars(AnalysisOptions())
