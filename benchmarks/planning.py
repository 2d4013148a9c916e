"""Forecasts of the EPTA beside simulations under each plan, and sensitivity curves beside hasasia's."""

import argparse
import json

import numpy as np
from harness import in_fresh_process, report, shared_folder, timed, use_one_core

import pint_optstat as po
from pint_optstat.engine.design import split_space
from pint_optstat.engine.plan import prepare
from pint_optstat.simulation.forecast import planned_future
from pint_optstat.simulation.plans import Plan
from pint_optstat.workflows.planning.plan_files import read_plans

AMPLITUDE, YEARS = 2.5e-15, 5
NEW = {"name": "J0437-4715", "ra": 69.3, "dec": -47.3, "cadence": 26, "error": 100}
PLANS = [
    {"name": "kept", "keep": "*", "cadence": 26},
    {"name": "a new band and pulsar", "band": [{"mhz": 400, "error": 500}], "add": [NEW], "retire": "J1843*"},
]


def simulated_snr(pulsars, noise, table):
    future = planned_future(prepare(pulsars, exact=True), noise, read_plans(table, Plan("", YEARS))[0][0])
    found = po.campaign(future.pulsars, [AMPLITUDE], noise=future.noise, realisations=1000, seed=1)
    return np.array(found.signal_estimates[0]) / found.summaries[0].sigma


def forecasts():
    pulsars = po.load(shared_folder() / "data/epta_dr2")
    noise = po.load_noise("par", pulsars)
    plans = po.forecast(pulsars, AMPLITUDE, years=YEARS, steps=1, noise=noise, plan=PLANS).plans
    time = plans[1].telescope_time
    cadences = [{"pulsars": row.pulsar, "cadence": row.proposed_cadence} for row in time.ranking]
    tables = [{"name": "as now"}, *PLANS, {"name": "proposed", "keep": "*", "observe": cadences}]
    for table, expected in zip(tables, [*(plan.snr for plan in plans), time.proposed_snr], strict=True):
        snr = simulated_snr(pulsars, noise, table)
        print(f"{table['name']}: forecast {expected:.3f}, simulated {snr.mean():.3f} +/- {snr.std() / 1000**0.5:.3f}")
    print("the plan 'kept' is the even split, and the forecast says that it can beat it:", time.beats_even)


def hasasias_curves(pulsars, analysis, frequencies):
    """It is handed each covariance ready made."""
    from hasasia import sensitivity as peer

    dense = po.DenseArray(pulsars, analysis.noise, amplitude=analysis.model.amplitude, modes=14)
    covariances = [dense.N(index) for index in range(len(pulsars))]

    def curves():
        spectra = []
        for pulsar, covariance in zip(pulsars, covariances, strict=True):
            (x, y, z), design = pulsar.position, split_space(pulsar.design_matrix, complete=False)[0]
            theirs = peer.Pulsar(
                pulsar.times, pulsar.errors, phi=np.arctan2(y, x), theta=np.arccos(z), designmatrix=design, N=covariance
            )
            spectra.append(peer.Spectrum(theirs, freqs=frequencies))
        return [
            [each.h_c for each in spectra],
            peer.GWBSensitivityCurve(spectra).h_c,
            peer.DeterSensitivityCurve(spectra).h_c,
        ]

    return timed(curves)


def sensitivity():
    use_one_core()
    reference = json.loads((shared_folder() / "reference/sensitivity.json").read_text())
    folder, frequencies = shared_folder() / "data/ng15", np.array(reference["frequency"])
    pulsars = po.load([path for name in reference["pulsars"] for path in folder.glob(f"feather/*{name}.feather")])
    options = {"noise": folder / "noise.json", "modes": 14, "amplitude": reference["amplitude"], "jobs": 1}
    ours, found = timed(lambda: po.sensitivity(pulsars, frequencies=frequencies, **options), 3)
    theirs, curves = hasasias_curves(pulsars, po.Analysis(pulsars, **options), frequencies)
    report(f"{len(frequencies)} frequencies, four pulsars", ours, theirs)
    for key, curve in zip(("by_pulsar", "background", "single_source"), curves, strict=True):
        gaps = [np.abs(np.array(found[key]) / each - 1).max() for each in (curve, reference[key])]
        print(f"{key}: within {gaps[0]:.1e} of hasasia here, and {gaps[1]:.1e} of the reference")


def whole_array(paths, noise):
    return timed(lambda: len(po.sensitivity(paths, noise, jobs=1).pulsars))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["forecasts", "sensitivity"])
    parser.add_argument("large", nargs="*", help="a large array's folder and its noise files, for time and memory")
    arguments = parser.parse_args()
    forecasts() if arguments.part == "forecasts" else sensitivity()
    if arguments.large:
        (seconds, count), memory = in_fresh_process(whole_array, arguments.large[0], arguments.large[1:])
        print(f"{count} pulsars take {seconds:.0f} s with loading, and {memory:.2f} GB")
