"""`noise='auto'` on simulated arrays: the S/N that it keeps, its false alarms, and its coverage. A killed run resumes.

Each array's outcome is a line of the file that is named, and the summary is of all the lines there.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import pint_optstat as po
from pint_optstat.inference.thresholds import FOUND
from pint_optstat.support.parallel import parallel_stream

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from helpers import ideal_array
from noisy_arrays import noisy_array

KINDS = {"clean": (), "dm": ("dm",), "scattering": ("scattering",), "outliers": ("outlier",), "mixed": "mixed"}
EVENTS = ("dip", "step", "glitch")
OPTIONS = {"modes": 10, "jobs": 1}


def kept_snr(kind, seed):
    pulsars, truth = noisy_array(seed, KINDS[kind], amplitude=1e-14)
    sources = {"true": truth, "auto": "auto"} | ({"fit": "fit"} if kind == "clean" else {})
    return {name: po.Analysis(pulsars, source, **OPTIONS).estimate.snr for name, source in sources.items()}


def no_background(kind, seed):
    result = po.optimal_statistic(noisy_array(100 + seed, KINDS[kind])[0], "auto", **OPTIONS)
    events = any(row.term in EVENTS for row in result.noise_choice)
    return {
        "p": result.p_value,
        "clock": result.verdict.rival == "monopole",
        "alarm": events or not result.verdict.trusted,
    }


def coverage(kind, seed):
    truth = np.random.default_rng(seed).uniform(-15, -13.5)
    pulsars = noisy_array(200 + seed, KINDS[kind], amplitude=10**truth)[0]
    draws = po.Analysis(pulsars, "auto", draws=200, prior="gw_log10_A=-15,-13.5", **OPTIONS).chain["gw_log10_A"]
    return {"covered": bool(np.quantile(draws, 0.05) < truth < np.quantile(draws, 0.95))}


def white_alone(toas, seed):
    """Five pulsars with so many TOAs each."""
    pulsars = ideal_array(5, seed, years=10, cadence=int(toas.split()[0]) // 10)
    choice = po.fit_noise(pulsars, noise="auto", modes=14, jobs=1).model.choice
    return {"red noise found": sum(row["term"] == "red" and row["probability"] > FOUND for row in choice)}


STUDIES = {
    "snr": (kept_snr, KINDS, 8),
    "null": (no_background, ["mixed", "clean"], 40),
    "coverage": (coverage, ["mixed"], 40),
    "white": (white_alone, ["40 TOAs", "60 TOAs", "120 TOAs"], 20),
}


def outcome(case):
    study, kind, seed = case
    return {"case": case, **STUDIES[study][0](kind, seed)}


def summarise(rows):
    for study, (_, kinds, _) in STUDIES.items():
        for kind in kinds:
            own = [row for row in rows if row["case"][:2] == [study, kind]]
            sums = {key: sum(row[key] for row in own) for key in own[0] if key != "case"} if own else {}
            if "true" in sums:
                sums = {f"{key} / true S/N": value / sums["true"] for key, value in sums.items() if key != "true"}
            if sums.pop("p", None) is not None:
                sums["Kolmogorov-Smirnov p"] = stats.kstest([row["p"] for row in own], "uniform").pvalue
            print(f"{study}, {len(own)} {kind} arrays:", ", ".join(f"{key} {value:.3g}" for key, value in sums.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="of outcomes, which is added to")
    parser.add_argument("--arrays", type=int, default=40, help="at most so many of each kind (default: 40)")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    lines = arguments.file.read_text().splitlines(keepends=True) if arguments.file.exists() else []
    rows = [json.loads(line) for line in lines if line.endswith("}\n")]
    wanted = [
        [study, kind, seed]
        for seed in range(arguments.arrays)
        for study, (_, kinds, count) in STUDIES.items()
        for kind in kinds
        if seed < count and [study, kind, seed] not in [row["case"] for row in rows]
    ]
    with arguments.file.open("a") as file:
        for row in parallel_stream(outcome, wanted, arguments.jobs):
            rows.append(row)
            print(json.dumps(row), file=file, flush=True)
    summarise(rows)
