"""What enterprise makes of enterprise_noise.json: its ln L less ours, which must not change when the values do."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path

import enterprise_peer as peer
import numpy as np
from harness import shared_folder

import pint_optstat as po
from pint_optstat.inference.posterior.likelihood import PulsarLikelihood

NAMES = ("J1801-1417", "J1751-2857", "J1738+0333")


def their_log_likelihood(pulsar, exported):
    from enterprise.signals import gp_bases, gp_signals, parameter, selections, signal_base, utils, white_signals

    fixed, backends = parameter.Constant, selections.Selection(selections.by_backend)
    model = gp_signals.TimingModel(use_svd=True)
    model += white_signals.MeasurementNoise(efac=fixed(), log10_t2equad=fixed(), selection=backends)
    with_ecorr = {name for name in np.unique(pulsar.backend_flags) if f"{pulsar.name}_{name}_log10_ecorr" in exported}
    if with_ecorr:
        chosen = selections.Selection(lambda backend_flags: {name: backend_flags == name for name in with_ecorr})
        model += white_signals.EcorrKernelNoise(log10_ecorr=fixed(), selection=chosen)
    for name in ("red_noise", "dm_gp", "chrom_gp"):
        if f"{(key := f'{pulsar.name}_{name}')}_log10_A" in exported:
            index = exported.get(f"{key}_idx", 2 * (name == "dm_gp"))
            sizes = {"nmodes": exported[f"{key}_components"], "Tspan": exported[f"{key}_span"]}
            basis = gp_bases.createfourierdesignmatrix_chromatic(idx=index, **sizes)
            model += gp_signals.BasisGP(utils.powerlaw(log10_A=fixed(), gamma=fixed()), basis, name=name)
    array = signal_base.PTA([model(pulsar)])
    array.set_default_params(exported)
    return array.get_lnlikelihood({})


if __name__ == "__main__":
    folder, rng = shared_folder() / "data/epta_dr2", np.random.default_rng(0)
    for theirs in (each for each in peer.read_pulsars(folder) if each.name in NAMES):
        (ours,), gaps = po.load(folder / f"{theirs.name}.feather"), []
        found = po.load_noise("auto", [ours])
        for _ in range(3):
            terms = (each.at(each.values + rng.uniform(0, 0.2, len(each.values))) for each in found[ours.name].terms)
            noise = replace(found[ours.name], terms=tuple(terms))
            with tempfile.TemporaryDirectory() as scratch:
                assert not po.explain_noise([ours], found.with_pulsars({ours.name: noise}), scratch)
                exported = json.loads(Path(scratch, "enterprise_noise.json").read_text())
            likelihood = PulsarLikelihood(ours, noise)
            gaps.append(their_log_likelihood(theirs, exported) - likelihood(likelihood.parameters_of(noise))[0])
        print(f"{ours.name}: the gap in ln L varies by {np.ptp(gaps):.1e}", flush=True)
