"""Store a small file of each format that has a new version under `testdata/formats/<version>`, for later releases.

Run it from the root of the checkout, once for each new version.
"""

import os
from pathlib import Path

import pint_optstat as po
from pint_optstat.support.storage import FORMAT_VERSIONS

if __name__ == "__main__":
    folder = Path("testdata/formats", str(max(FORMAT_VERSIONS.values())))
    folder.mkdir(parents=True)
    os.chdir(folder)
    pulsars = po.load(["../../cases/solar-wind-gp-swm1", "../../demo/J0018-7002.par"], offline=True)
    kernel = {"J0018-7002_dm_gp_log10_sigma": -7.0, "J0018-7002_dm_gp_log10_ell": 2.5, "J0018-7002_dm_gp_dt": 200}
    model = po.load_noise(["par", kernel], pulsars)
    po.save_noise(model, pulsars, "noise.json")
    prior = {"gw_log10_A": {"kind": "normal", "mean": -14.5, "sigma": 0.5}}
    po.save_chain(po.sample_noise(pulsars, model, 8, modes=4, red_modes=4, prior=prior, sample_white=True), "chain.npz")
    Path("result.json").write_text(po.optimal_statistic(pulsars, "noise.json", chain="chain.npz", modes=4).to_json())
