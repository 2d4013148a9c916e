"""What the benchmarks of `models` and `source` share: NANOGrav's stand-ins, and simulations that resume."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import in_fresh_process, shared_folder, timed
from scipy.stats import kstest

sys.path[:0] = [str(Path(__file__).parent.parent / each) for each in ("tests", "tests/inference")]
from helpers import ideal_array as ideal_array  # noqa: E402
from helpers import realise as realise  # noqa: E402


def on_the_stand_ins(function, **options):
    folder = shared_folder() / "data/ng15_67"
    seconds, found = timed(lambda: function(folder / "feather", folder / "noise.json", modes=14, jobs=1, **options))
    print(f"{found!r}\n{seconds:.0f} s of CPU", flush=True)
    return found


def with_added(pulsars, series):
    return [replace(each, residuals=each.residuals + series[each.name]) for each in pulsars]


def study(outcome, name, count, journal):
    """Each array's outcome is a line of the journal: logarithms of Bayes factors, and values that should be uniform."""
    rows = [json.loads(line) for line in Path(journal).read_text().splitlines()] if Path(journal).exists() else []
    rows = [row["values"] for row in rows if row["study"] == name]
    for seed in range(len(rows), int(count)):
        rows.append(outcome(seed))
        with open(journal, "a") as stream:
            print(json.dumps({"study": name, "values": rows[-1]}), file=stream)
    for key in rows[0]:
        values = np.array([row[key] for row in rows])
        if key.startswith("log10"):
            line = f"{np.sum(values > 1)} over 1, from {values.min():.1f} to {values.max():.1f}"
        else:
            line = (
                f"{np.sum(values < 0.01)} under 0.01, {np.sum((values >= 0.05) & (values <= 0.95))} in the central "
                "90%, "
                f"Kolmogorov-Smirnov p {kstest(values, 'uniform').pvalue:.2g}"
            )
        print(f"{name}, {len(rows)} arrays, {key}: {line}", flush=True)


def run_named(runs, studies):
    """That which the command line names."""
    name, *arguments = sys.argv[1:]
    if name in studies:
        study(studies[name], name, *arguments)
    else:
        print(f"{in_fresh_process(runs[name], *arguments)[1]:.2f} GB")
