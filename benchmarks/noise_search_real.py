"""`noise='auto'` on real arrays: its cost beside `noise='fit'` with DM noise, and its ln L beside published models'."""

import argparse

from harness import in_fresh_process, shared_folder, timed, use_one_core

import pint_optstat as po
from pint_optstat.inference.posterior.likelihood import PulsarLikelihood
from pint_optstat.inference.search import outliers


def release(name):
    """Its pulsars, published noise and common modes."""
    data = shared_folder() / "data"
    if name == "ppta":
        folder = data / "ppta_dr3_model"
        clocks = [folder / "clockfiles", data / "clock"]
        return po.load(folder / "partim", ephem="DE440", clock_dir=clocks, offline=True), folder / "noise", 27
    if name == "ng15":
        return po.load(data / "ng15/feather"), data / "ng15/noise.json", 14
    return po.load(data / "epta_dr2"), "par", 9


def search(name, every=1):
    pulsars, _, modes = release(name)
    use_one_core()
    return timed(lambda: po.fit_noise(pulsars[::every], noise="auto", modes=modes, jobs=1).model)


def log_likelihood(pulsar, noise, common):
    likelihood = PulsarLikelihood(pulsar, noise, common)
    return likelihood(likelihood.parameters_of(noise))[0]


def compare_likelihoods(name, found):
    """Each model has its own common process. A TOA that we give no weight gets none in the published model either."""
    pulsars, source, modes = release(name)
    published = po.Analysis(pulsars, source, modes=modes).model
    for pulsar in pulsars:
        ours = found[pulsar.name]
        marks = outliers.marked(pulsar, ours)
        theirs = outliers.with_marks(pulsar, published.noise[pulsar.name], marks)
        gain = log_likelihood(pulsar, ours, found.common(published.basis)) - log_likelihood(
            pulsar, theirs, published.common
        )
        terms = " ".join(term.name for term in ours.processes)
        print(f"{pulsar.name:11} ln L {gain:+8.1f}, {marks.sum()} outliers, {terms}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", choices=["epta", "ng15", "ppta"])
    parser.add_argument("--cost", action="store_true", help="time the plain fit too, and every second pulsar")
    arguments = parser.parse_args()
    (seconds, found), memory = in_fresh_process(search, arguments.release)
    print(f"the search took {seconds:.0f} s and {memory:.2f} GB", flush=True)
    compare_likelihoods(arguments.release, found)
    if arguments.cost:
        pulsars, _, modes = release(arguments.release)
        use_one_core()
        plain = timed(lambda: po.fit_noise(pulsars, dm_noise=True, modes=modes, jobs=1))[0]
        print(f"the fit with DM noise took {plain:.0f} s: a ratio of {seconds / plain:.1f}", flush=True)
        print(f"every second pulsar took {search(arguments.release, 2)[0] / seconds:.2f} of the time")
