"""Our two routes against tempo2 itself: generated par files, the plugin's S/N, and the cost of loading.

python benchmarks/tempo2_route.py [FILES]

It needs tempo2, with TEMPO2 set.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from harness import report, shared_folder, timed

import pint_optstat as po
from pint_optstat.adapters.pairing import find_sources
from pint_optstat.adapters.tempo2.plugin import find_tempo2
from pint_optstat.support.parallel import parallel_map

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT / "tests"))
import par_generator  # noqa: E402


def generated_files(scratch, count):
    """tempo2 itself stops at some mixes of keys, so a tenth more are made."""
    folders = [par_generator.write_case(scratch / str(seed), seed) for seed in range(count + count // 10)]
    made = par_generator.put_on_pulses(folders)
    cases = [(folder, made[folder]) for folder in folders if not isinstance(made[folder], str)][:count]
    verdicts = parallel_map(lambda case: par_generator.verdict(*case), cases, None)
    agreeing = [difference * 1e9 for word, difference, _ in verdicts if word == "agrees"]
    print(f"{len(cases)} par files: {dict(Counter(word for word, *_ in verdicts))}")
    print(
        f"  those that agree do so to {np.median(agreeing):.1f} ns rms at the median, and {max(agreeing):.1f} at most"
    )
    for (folder, _), (word, difference, _) in zip(cases, verdicts, strict=True):
        if word not in ("agrees", "ell1", "refused"):
            print(f"  seed {folder.name}: {word}, {difference * 1e9:.1f} ns")


def three_routes(plugins, folder, *options):
    pairs = [word for source in find_sources([folder]) for word in ("-f", source.path, source.tim)]
    ours = [sys.executable, "-m", "pint_optstat", "run", folder, "--offline"]
    commands = [[find_tempo2().program, "-gr", "optstat", *pairs], [*ours, "--timing", "tempo2"], ours]
    variables = os.environ | {"TEMPO2_PLUG_PATH": str(plugins)}
    outputs = (
        subprocess.run([*each, *options, "--json"], capture_output=True, check=True, env=variables) for each in commands
    )
    plugin, tempo2, pint = (json.loads(each.stdout)["snr"] for each in outputs)
    print(f"{folder.name}: S/N {plugin!r} by the plugin, {tempo2!r} by --timing tempo2, {pint:.4f} through PINT")


def loading(folder):
    def plain():
        for source in find_sources([folder]):
            command = [find_tempo2().program, "-f", source.path, source.tim, "-nofit"]
            subprocess.run(command, capture_output=True, check=True)

    script = f"import pint_optstat as po; po.load({str(folder)!r}, timing='tempo2')"
    ours = timed(lambda: subprocess.run([sys.executable, "-c", script], capture_output=True, check=True))[0]
    report(f"loading {folder.name} with tempo2, CPU", ours, timed(plain)[0])


if __name__ == "__main__":
    data = shared_folder() / "data"
    with tempfile.TemporaryDirectory() as name:
        os.environ["PINT_OPTSTAT_CACHE"] = f"{name}/cache"  # so that compiling the plugin is in our time
        loading(data / "ipta_dr2")
        plugins, epta = po.tempo2_plugin(Path(name, "plugins")).parent, data / "epta_dr2_partim"
        three_routes(plugins, ROOT / "testdata/demo")
        three_routes(plugins, data / "mdc1", "--noise", "none", "--amplitude", "5e-14")
        noise = ["--noise", epta / "noisefiles/DR2new", "--modes", "9", "--amplitude", "2.5e-15"]
        three_routes(
            plugins, epta / "DR2new", *noise, "--clock-dir", epta / "clockfiles", "--clock-dir", find_tempo2().runtime
        )
        generated_files(Path(name), int(sys.argv[1]) if sys.argv[1:] else 300)
