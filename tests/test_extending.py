"""The toys of docs/architecture.md, each one file and one line, in a copy of the package."""

import re
import shutil
import subprocess
import sys

from helpers import ROOT

TRY_THEM = """
import os
from dataclasses import replace
import numpy as np
import pint_optstat as po
from pint_optstat.cli import main
from pint_optstat.inference.sampling import sampler
from pint_optstat.simulation.synthesis import noise_series

assert po.__file__.startswith(os.getcwd())
pulsars = po.simulate_array(2, po.Schedule(years=8, cadence=10), seed=0)
key = f"{pulsars[0].name}_red_noise_log10_level"
noise = po.load_noise({key: -4.0}, pulsars, red_modes=20)
pulsars = [replace(each, residuals=noise_series(each, noise[each.name], seed=1)) for each in pulsars]
fit = po.fit_noise(pulsars[:1], joint=False, noise={key: -8.0}, red_modes=20).model[pulsars[0].name].intrinsic
assert fit.spectrum.name == "flat" and abs(fit.values[0] + 4) < 0.3, fit
sampler.GOOD_SAMPLE_SIZE = 10
chain = po.sample_noise(pulsars, noise, 20, modes=3, jobs=1)
assert abs(np.median(chain[key]) + 4) < 0.3
result = po.optimal_statistic(pulsars, noise, chain=chain, modes=3, loudest_pair=True)
assert result.loudest_pair.snr == result.pairs[0].rho / result.pairs[0].sigma and "loudest pair" in str(result)

from pint_optstat.inference.sampling.moves.anywhere import Anywhere
turns, sweeps = [], Anywhere.sweeps
Anywhere.sweeps = lambda *given: turns.append(1) or sweeps(*given)
with open("model.toml", "w") as file:
    file.write('name = "toy"\\n[[process]]\\nkey = "slow"\\nbasis = "steps"\\nknot_days = 400\\n')
    file.write('priors.log10_sigma = { kind = "rising", low = -14, high = -12 }')
keys = {f"{pulsars[0].name}_slow_log10_sigma": -13, f"{pulsars[0].name}_slow_log10_ell": 3}
stepped = po.Analysis(pulsars, keys, noise_model="model.toml", modes=3, draws=200, jobs=1, pattern="breathing")
assert stepped.noise[pulsars[0].name].find("slow").basis.name == "steps" and turns
assert abs(stepped.chain[f"{pulsars[0].name}_slow_log10_sigma"].mean() + 12.667) < 0.12
cosine = pulsars[0].position @ pulsars[1].position
assert abs(stepped.estimate.amplitude_squared * (3 + cosine) / 8 / stepped.pairs.rho[0] - 1) < 1e-9
main(["run", "--help"])
"""


def test_the_toys_of_the_architecture_page_work(tmp_path):
    package = shutil.copytree(ROOT / "pint_optstat", tmp_path / "pint_optstat")
    for name, code in re.findall(r"```py\n# (\S+)\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL):
        (toy := package / name).write_text(code)
        if toy.parent.name != "statistics":
            with (toy.parent / "__init__.py").open("a") as listing:
                listing.write(f"from . import {toy.stem} as {toy.stem}\n")
    registry = package / "statistics/registry.py"
    registry.write_text(
        registry.read_text().replace('    "significance.npmv",\n', '    "significance.npmv",\n    "loudest_pair",\n')
    )
    done = subprocess.run([sys.executable, "-c", TRY_THEM], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "--loudest-pair" in done.stdout, done.stderr
