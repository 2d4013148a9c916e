"""The docs as a reader would follow them: each page's `sh` and `python` blocks run in order, and links resolve."""

import glob
import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, in_pint

from pint_optstat.cli import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL_REAL_PULSARS = ("J1741+1351", "J1853+1303", "J1910+1256", "J1923+2515")


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)


def has_snippets(page):
    return any(language in ("sh", "python") for language, _ in blocks(page))


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("testdata", "examples"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def small_release(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    for name in SMALL_REAL_PULSARS:
        for path in (shared / "data/ng9").glob(f"{name}*.[pt][ai][rm]"):
            shutil.copy(path, folder)
    return {"RELEASE": folder, "NOISE": shared / "data/ng9/noise.json", "CLOCKS": shared / "data/clock"}


def run_script(*words):
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_line(line, cli):
    program, *words = (os.path.expandvars(word) for word in shlex.split(line, comments=True))
    if program == "python":
        return run_script(*words)
    words = [each for word in words for each in (sorted(glob.glob(word)) if word.endswith("*.par") else [word])]
    assert program == "pint-optstat", f"put `{line}` in a console block if it is not to be run"
    status, output, errors = cli(*words)
    assert status == 0, f"{line}: {errors}"
    return output


def marked(page):
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in ("tutorial.md", "campaigns.md")))


@pytest.mark.parametrize("page", list(map(marked, filter(has_snippets, PAGES))))
@pytest.mark.slow
def test_snippets_run_and_print_what_is_shown(page, checkout, cli, capfd, monkeypatch, request):
    if "$RELEASE" in page.read_text():
        for name, path in request.getfixturevalue("small_release").items():
            monkeypatch.setenv(name, str(path))
    names, printed = {}, ""
    for language, text in blocks(page):
        if language == "sh":
            printed = "".join(run_line(line, cli) for line in text.replace("\\\n", " ").splitlines())
        elif language == "python":
            with in_pint():  # stands in for PINT's download of the ephemeris
                exec(compile(text, page.name, "exec"), names)
            printed = capfd.readouterr().out
        elif language == "output":
            for line in text.splitlines():
                assert line == "..." or line in printed.splitlines(), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_that_are_not_run_parse(page):
    lines = (
        line for kind, text in blocks(page) if kind == "console" for line in text.replace("\\\n", " ").splitlines()
    )
    for words in (
        shlex.split(line.split(" > ")[0], comments=True) for line in lines if line.startswith("pint-optstat ")
    ):
        assert build_parser().parse_args(words[1:]).command == words[1]


@pytest.mark.slow
def test_the_noise_bias_example_runs(checkout):
    printed = run_script("examples/noise_bias.py", "bias.png", "2")
    assert "marginalised" in printed and "nan" not in printed
    assert (checkout / "bias.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_notebook_runs_and_draws_its_plots(monkeypatch):
    from matplotlib import pyplot

    shown, names = [], {}
    monkeypatch.chdir(ROOT / "examples")
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf().canvas.draw()) or pyplot.close("all"))
    for cell in json.loads((ROOT / "examples/first_analysis.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert len(shown) == 3 and names["marginalised"].headline.snr > 5


def test_every_example_is_in_the_docs():
    text = "".join(page.read_text() for page in PAGES)
    assert [path.name for path in (ROOT / "examples").glob("*.*py*") if f"examples/{path.name}" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", text.lower().replace(" ", "-")) for text in headings]
