"""The toys of docs/architecture.md, each one file and one line, in a copy of the package."""

import re
import shutil
import subprocess
import sys

import pytest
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

SHARE_THEM = """
import os
import sys
from dataclasses import replace
from pathlib import Path
import numpy as np
import pint_optstat as po
sys.path.append(sys.argv[1])
from helpers import ideal_array, survey_pulsars
from pint_optstat.inference.posterior.common_search import searched_power_law
from pint_optstat.inference.posterior.posterior import Posterior
from pint_optstat.inference.sampling import sampler
from pint_optstat.inference.search.terms.steep import Steep
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import PulsarNoise
from pint_optstat.noise.waveforms import Waveform
from pint_optstat.simulation.synthesis import noise_series

assert po.__file__.startswith(os.getcwd())
sampler.GOOD_SAMPLE_SIZE = 10
quiet = ideal_array(4, cadence=3)
background = po.Background.from_spectrum("flat", {"log10_level": -4.0, "slope": 0.8}, pattern="tilt")
series = po.background_series(quiet, background, seed=1)
pulsars = [replace(each, residuals=each.residuals + series[each.name]) for each in quiet]
options = {"modes": 12, "red_modes": 2, "jobs": 1, "prior": "*red_noise_log10_A=-20,-19"}
found = po.compare_models(pulsars, "none", models="tilt:flat", draws=40, **options).models[1].posterior
assert abs(np.median(found["gw_slope"]) - 0.8) < 0.2 and min(found["gw_log10_level"]) > -4.5, found

Path("signals.toml").write_text('[[signal]]\\nkind = "waveform"\\nshape = "wobble"\\nparameters = { log10_Amp = -6 }')
pars = sorted(Path(sys.argv[1], "../testdata/demo").glob("*.par"))[:2]
po.inject(pars, out="out", signals="signals.toml", seed=1, offline=True)
pulsars = po.load("out", offline=True)
shared = searched_power_law(FourierBasis(3e8, 10), 13 / 3), Waveform("wobble", "wobble", (-7.0, 0.0))
posterior = Posterior(pulsars, po.load_noise("none", pulsars), shared, jobs=1)
chain = sampler.sample(posterior, 20, seed=0, checkpoints=None)
assert abs(np.median(chain["wobble_log10_Amp"]) + 6) < 0.05

(pulsar,) = survey_pulsars(1, epochs=30)
noise = PulsarNoise((next(Steep().processes(pulsar)).at((-15.0, 3.0)),))
pulsar = replace(pulsar, residuals=noise_series(pulsar, noise, seed=1))
choice = po.fit_noise([pulsar], noise="auto", joint=False, jobs=1).model.choice
assert any(row["term"] == "steep" and row["kept"] for row in choice), choice
"""


@pytest.fixture
def extended(tmp_path):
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
    return tmp_path


@pytest.mark.slow
@pytest.mark.long
def test_a_new_spectrum_pattern_and_waveform_are_injected_and_sampled_and_a_new_term_is_found(extended):
    done = subprocess.run(
        [sys.executable, "-c", SHARE_THEM, ROOT / "tests"], cwd=extended, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_the_toys_of_the_architecture_page_work(extended):
    done = subprocess.run([sys.executable, "-c", TRY_THEM], cwd=extended, capture_output=True, text=True)
    assert done.returncode == 0 and "--loudest-pair" in done.stdout, done.stderr
