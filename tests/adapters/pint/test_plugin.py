"""In processes of their own, since the import changes PINT for good."""

import json
import subprocess
import sys

import numpy as np
from helpers import ROOT, close, demo_pars

import pint_optstat as po

FIT = """
import json, sys
from pathlib import Path
from helpers import in_pint, pint_pair
import pint_optstat as po

par, folder = map(Path, sys.argv[1:])
with in_pint():
    from pint.fitter import GLSFitter
    from pint.models.timing_model import Component
po.load(par, offline=True, cache=False)
assert "GWBackground" not in Component.component_types

from pint_optstat.pint_plugin import GWBackground

model, toas = pint_pair(par, par.with_suffix(".tim"))
model.add_component(GWBackground(1e-14))
(folder / par.name).write_text(model.as_parfile())
(folder / par.name).with_suffix(".tim").write_text(par.with_suffix(".tim").read_text())
model, toas = pint_pair(folder / par.name, par.with_suffix(".tim"))
with in_pint():
    fitter = GLSFitter(toas, model)
    chi2 = float(fitter.fit_toas(maxiter=2))
print(json.dumps({"chi2": chi2} | {name: float(fitter.model[name].uncertainty_value) for name in model.free_params}))
"""


def test_pints_fitter_with_the_background_is_the_dense_path(tmp_path):
    (par,) = demo_pars(1)
    done = subprocess.run(
        [sys.executable, "-c", FIT, par, tmp_path], cwd=ROOT / "tests", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-2000:]
    found, (pulsar,) = json.loads(done.stdout), po.load(tmp_path, offline=True)
    noise = po.load_noise("par", [pulsar])
    close(noise.common_amplitude, 1e-14, 1e-12)
    other = po.load(demo_pars(2)[1], offline=True)
    dense = po.DenseArray([pulsar, *other], noise, amplitude=1e-14)
    close(found.pop("chi2"), dense.r(0) @ np.linalg.solve(dense.P(0), dense.r(0)), 1e-3)
    # The estimator's weights are those of G P⁻¹ Gᵀ, and it feels no polynomial below its own degree.
    lengths = np.linalg.norm(pulsar.design_matrix, axis=0)
    N, G = dense.N(0), dense.G(0)
    estimator = np.linalg.pinv(pulsar.design_matrix / lengths) @ (
        np.eye(len(N)) - N @ G @ np.linalg.solve(dense.P(0), G.T)
    )
    errors = dict(zip(pulsar.parameters, np.sqrt(np.abs(np.diag(estimator @ N @ estimator.T))) / lengths, strict=True))
    names = sorted(found.keys() - {"F0"})
    assert "F1" in names and len(names) > 2
    close([found[name] for name in names], [errors[name] for name in names], 1e-3)


OTHER_FITS = """
import sys
import numpy as np
from astropy import units
from helpers import in_pint, pint_pair
from pint_optstat.pint_plugin import GWBackground

model, toas = pint_pair(sys.argv[1], sys.argv[1].replace(".par", ".tim"))
model.add_component(GWBackground(1e-14))
with in_pint():
    from pint import fitter, gridutils

    narrow = fitter.GLSFitter(toas, model)
    best = narrow.fit_toas(maxiter=2)
    steps = narrow.model.F1.quantity + np.array([0, 3]) * narrow.model.F1.uncertainty
    grid = gridutils.grid_chisq(narrow, ["F1"], [steps], ncpu=1, printprogress=False)[0]
    assert abs(grid[0] - best) < 0.01 and abs(grid[1] - best - 9) < 0.1, (best, grid)
    for flags in toas.table["flags"]:
        flags.update(pp_dm=str(model.DM.value), pp_dme="1e-4")
    for kind in (fitter.WidebandTOAFitter, fitter.WidebandDownhillFitter):
        wide = kind(toas, model)
        wide.fit_toas()
        assert abs(wide.model.F1.uncertainty / narrow.model.F1.uncertainty - 1) < 1e-3, kind
"""


def test_wideband_fitters_and_grids_work_with_the_background():
    words = [sys.executable, "-c", OTHER_FITS, demo_pars(1)[0]]
    done = subprocess.run(words, cwd=ROOT / "tests", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
