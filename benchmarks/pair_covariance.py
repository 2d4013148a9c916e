"""The pair-covariant amplitude and bins as the array grows."""

from dataclasses import replace

from harness import in_fresh_process, timed, use_one_core

import pint_optstat as po

AMPLITUDE = 2e-15


def measure(count):
    pulsars = po.simulate_array(count, po.Schedule(years=15, cadence=12, error=3e-7), seed=1)
    signal = po.background_series(pulsars, po.Background.power_law(AMPLITUDE), seed=1)
    pulsars = [replace(pulsar, residuals=pulsar.residuals + signal[pulsar.name]) for pulsar in pulsars]
    analysis = po.Analysis(pulsars, "none", amplitude=AMPLITUDE, modes=14, jobs=1)
    return timed(lambda: (analysis.components("hd", pair_covariant=True), analysis.binned(pair_covariant=True)))[0]


if __name__ == "__main__":
    use_one_core()
    first = None
    for count in (67, 140, 300):
        seconds, memory = in_fresh_process(measure, count)
        first = first or seconds
        print(
            f"{count} pulsars: {seconds:.2f} s, {seconds / first:.1f} times that of 67, in {memory:.2f} GB", flush=True
        )
