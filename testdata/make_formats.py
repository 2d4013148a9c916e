"""Store a small file of each format that has a new version under `testdata/formats/<version>`, for later releases.

Run it from the root of the checkout, once for each new version.
"""

import os
from pathlib import Path

import pint_optstat as po
from pint_optstat.support.storage import FORMAT_VERSIONS

TERMS = {"sim_efac": 1.1, "red_noise_log10_A": -14, "red_noise_gamma": 3, "dm_gp_log10_A": -14, "dm_gp_gamma": 2}
TERMS |= {"n_earth": 2.0, "dmexp_log10_Amp": -7, "dmexp_t0": 55000, "dmexp_log10_tau": 1.5}

if __name__ == "__main__":
    folder = Path("testdata/formats", str(max(FORMAT_VERSIONS.values())))
    folder.mkdir(parents=True)
    demo = [os.path.relpath(path, folder) for path in sorted(Path("testdata/demo").glob("*.par"))[:2]]
    os.chdir(folder)
    pulsars = po.load(demo, offline=True)
    noise = {f"{pulsar.name}_{key}": value for pulsar in pulsars for key, value in TERMS.items()}
    model = po.load_noise(noise, pulsars, red_modes=6)
    for pulsar in pulsars:
        po.write_feather(pulsar, f"pulsars/{pulsar.name}.feather", model)
    po.save_noise(model, pulsars, "noise.json")
    po.save_chain(po.sample_noise(pulsars, model, 8, modes=4), "chain.npz")
    Path("array.toml").write_text('format_version = 1\n\n[[release]]\nname = "demo"\npaths = ["pulsars"]\n')
    result = po.optimal_statistic("array.toml", chain="chain.npz", modes=4, bayes_factor=True)
    Path("result.json").write_text(result.to_json())
