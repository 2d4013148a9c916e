"""What a program can lean on: names, arguments, flags and JSON keys, as plain data.

Run as a script on a release, it prints that release's record for `testdata/surface`.
"""

import inspect
import json
import re
import tempfile
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import pint_optstat as po
from pint_optstat.cli import build_parser, main

DEMO = Path(__file__).parent.parent / "testdata/demo"
DOCS = Path(__file__).parent.parent / "docs"


def arguments(function):
    """Each argument's kind and default, in order."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return {}
    return {
        each.name: [each.kind.name, "required" if each.default is each.empty else repr(each.default)]
        for each in parameters
    }


def members(value):
    return sorted(name for name in dir(value) if not name.startswith("_"))


def signatures():
    found = {}
    for name in po.__all__:
        value = getattr(po, name)
        found[name] = arguments(value)
        for member in members(value) if inspect.isclass(value) else ():
            if inspect.isfunction(method := getattr(value, member)) or inspect.ismethod(method):
                found[f"{name}.{member}"] = arguments(method)
    return found


def returned_objects():
    """The attributes of what the public calls hand back."""
    pulsars = po.simulate_array(4, po.Schedule(years=6, cadence=6))
    fit = po.fit_noise(pulsars, modes=3, red_modes=3, jobs=1)
    analysis, own = po.Analysis(pulsars, fit.model, modes=3, draws=4, red_modes=3, jobs=1), fit.model[pulsars[0].name]
    values = {
        "pulsar": pulsars[0],
        "origin": pulsars[0].origin,
        "fit": fit,
        "noise": fit.model,
        "own noise": own,
        "white term": own.white[0],
        "red term": own.red[0],
        "analysis": analysis,
        "null": analysis.null_distribution(),
        "scrambles": analysis.sky_scrambles(2, max_match=1),
        "dense": po.DenseArray(pulsars, amplitude=1e-15),
        **{name: getattr(analysis, name) for name in ("estimate", "pairs", "chain", "filtered")},
        **{name: getattr(analysis, name)() for name in ("components", "binned", "spectrum", "limits", "growth")},
    }
    return {name: members(value) for name, value in values.items()}


def taught_objects():
    """Only those attributes that the docs name are promised from now on."""
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`", " ".join(map(Path.read_text, DOCS.glob("*.md")))))))
    return {name: sorted(named.intersection(attributes)) for name, attributes in returned_objects().items()}


def flags():
    commands = build_parser()._subparsers._group_actions[0].choices
    return {
        name: sorted(flag for action in command._actions for flag in action.option_strings)
        for name, command in commands.items()
    }


def key_paths(value, path=""):
    """Keys that are data, such as file and pulsar names, are left out."""
    if isinstance(value, list):
        return set().union(*(key_paths(entry, f"{path}[]") for entry in value[:50]))
    if not isinstance(value, dict):
        return set()
    paths = {f"{path}.{key}": entry for key, entry in value.items() if key.isidentifier()}
    return set(paths).union(*(key_paths(entry, inner) for inner, entry in paths.items()))


def json_keys(scratch):
    pars = [str(path) for path in sorted(DEMO.glob("*.par"))[:4]]
    basis = ["--modes", "3", "--red-modes", "3"]
    more = ["--full", "--draws", "4", "--draw-pairs", "--false-alarm", "0.01", "--max-match", "1", "--growth", "2"]
    lines = {
        "run": ["run", *pars, *basis, *more, "--out", f"{scratch}/run"],
        "check": ["check", *pars],
        "noise": ["noise", *pars, *basis, "--draws", "4"],
        "simulate": ["simulate", "--pulsars", "2", "--amplitude", "1e-15", "--out", f"{scratch}/a"],
        "inject": ["inject", f"{scratch}/a", "--amplitude", "1e-15", "--seed", "1", "--out", f"{scratch}/b"],
        "compare": ["compare", f"{scratch}/a", f"{scratch}/b"],
        "campaign": ["campaign", "--pulsars", "3", "--amplitudes", "1e-15", "--realisations", "2"],
        "ideal forecast": ["forecast", "--pulsars", "3", "--amplitude", "1e-15", "--steps", "2"],
        "real forecast": ["forecast", *pars, "--amplitude", "1e-15", "--steps", "1", "--years", "1"],
    }
    found = {}
    for name, words in lines.items():
        with redirect_stdout(StringIO()) as printed:
            assert main([*words, "--offline", "--json", "--jobs", "1"]) == 0, name
        found[name] = sorted(key_paths(json.loads(printed.getvalue())))
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        parts = {"signatures": signatures(), "objects": taught_objects(), "flags": flags(), "keys": json_keys(folder)}
    blocks = (
        f'"{part}": {{\n' + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in entries.items()) + "\n}"
        for part, entries in parts.items()
    )
    print("{\n" + ",\n".join(blocks) + "\n}")
