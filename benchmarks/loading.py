"""Loading the NANOGrav 9-year set, beside PINT's get_TOAs, residuals and designmatrix."""

import os
import subprocess
import sys
import tempfile

import numpy as np
from harness import in_fresh_process, load_release, report, shared_folder, timed, use_one_core

from pint_optstat.adapters.pint.downloads import find_kernel
from pint_optstat.adapters.pint.session import pint_session, using_kernel

TURNS = 3


def plain_pint(data, pars):
    from astropy.utils import iers
    from pint.models import get_model
    from pint.observatory import global_clock_corrections as clocks
    from pint.residuals import Residuals
    from pint.toa import get_TOAs

    clocks.global_clock_correction_url_base = (data / "clock").resolve().as_uri() + "/"
    clocks.global_clock_correction_url_mirrors = [clocks.global_clock_correction_url_base]
    iers.conf.auto_download = False
    seconds, found = 0.0, {}
    with pint_session(offline=False), using_kernel("DE421", find_kernel("DE421")):
        for par in pars:
            model = get_model(par)  # not counted against PINT

            def work(model=model, par=par):
                toas = get_TOAs(str(par).replace(".gls.par", ".tim"), model=model)
                return Residuals(toas, model).time_resids.value, *model.designmatrix(toas)[:2]

            taken, found[model.PSR.value] = timed(work)
            seconds += taken
    return seconds, found


def cold():
    return timed(lambda: load_release("ng9", jobs=1))


if __name__ == "__main__":
    use_one_core()
    data = shared_folder() / "data"
    pars, ours, peer_seconds, expected = sorted((data / "ng9").glob("*.par")), [], 0.0, {}
    command = [sys.executable, "-m", "pint_optstat", "run", data / "ng9", "--noise", data / "ng9/noise.json"]
    command += ["--modes", "14", "--offline", "--clock-dir", data / "clock", "--jobs", "1", "--json"]
    for turn in range(TURNS):  # a shared machine's speed drifts, so the peer's work is spread between ours
        with tempfile.TemporaryDirectory() as cache:
            os.environ["PINT_OPTSTAT_CACHE"] = cache
            (seconds, pulsars), _ = in_fresh_process(cold)
            ours.append((seconds, timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]))
        (taken, found), _ = in_fresh_process(plain_pint, data, pars[turn::TURNS])
        peer_seconds, expected = peer_seconds + taken, expected | found
    seconds, cached = np.mean(ours, axis=0)
    worst_residual = worst_column = 0.0
    for pulsar in pulsars:
        residuals, design, names = expected[pulsar.name]
        columns = pulsar.design_matrix[:, [pulsar.parameters.index(name) for name in names]]
        worst_residual = max(worst_residual, np.abs(pulsar.residuals - residuals).max())
        worst_column = max(worst_column, (np.abs(columns - design).max(axis=0) / np.abs(design).max(axis=0)).max())
    print(f"largest difference: {worst_residual * 1e9:.3f} ns in a residual, {worst_column:.0e} of a design column")
    report("cold load, imports and cache writes included", seconds, peer_seconds)
    print(f"cached `run --modes 14`, the whole process: {cached:.1f} s")
