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
    model = po.load_noise("par", pulsars)
    po.save_noise(model, pulsars, "noise.json")
    po.save_chain(po.sample_noise(pulsars, model, 8, modes=4, red_modes=4), "chain.npz")
    Path("result.json").write_text(po.optimal_statistic(pulsars, "noise.json", chain="chain.npz", modes=4).to_json())
