"""Simulated arrays as par and tim files."""

import math
import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...adapters.loading import Loaded, as_paths, cut_members, load, load_options
from ...adapters.noise_files.sources import NoiseSource
from ...adapters.options import LoadOptions
from ...adapters.pairing import Source, find_par_files
from ...adapters.pint.readings import Reading
from ...adapters.pint.session import import_pint, pint_session
from ...adapters.pint.timer import Timer
from ...adapters.releases.array_file import array_file_among
from ...adapters.text_files.binary_tables import BinarySource
from ...adapters.timing_files.pair import TimShifter, read_pair
from ...adapters.timing_files.par import read_par
from ...adapters.timing_files.par_dialect import Dialect
from ...data.provenance import provenance
from ...data.pulsar import Pulsar, sorted_by_name
from ...data.units import DAY, YEAR
from ...simulation.arrays import Schedule, random_sky
from ...simulation.background import Background
from ...support.errors import InputError, check_count, require
from ...support.parallel import parallel_map
from ...support.seeds import stream
from ...support.storage import check_new_folder, safe_file_name
from ...support.types import Array, PathLike
from ..keywords import passing_on
from ..noise_choice.choice import load_noise
from ..signals.listing import Seeds, SignalSource, load_signals
from .writing import Folders, Injection, InjectionPlan, Target

_MOST_TOAS = 10**7
_ON_THE_PULSE = 2e-6  # seconds; the last shift takes this down by another factor of 10⁴


@passing_on(load, but=["cache"])
def simulate(
    pulsars: int | PathLike | Iterable[PathLike],
    schedule: Schedule,
    *,
    seed: int,
    out: PathLike,
    background: Background | None = None,
    noise: NoiseSource = "par",
    red_noise: tuple[float, float] | None = None,
    site: str = "coe",
    jobs: int | None = None,
    noise_model: PathLike | None = None,
    binaries: BinarySource | None = None,
    signals: SignalSource | None = None,
    **loading: Any,
) -> Injection:
    """Write par and tim files of a made-up array. Other keywords are those of `load`.

    Args:
        pulsars: a number of pulsars at random places, or par files to observe.
        schedule: when and how well they are observed.
        seed: of the sky, the schedule, the noise and the background.
        out: a new folder.
        background: a background to put in.
        noise: the noise that is drawn into the TOAs, as for `load_noise`.
        red_noise: an amplitude and γ, which go into the par files of random pulsars.
        site: the observatory. The default, the geocentre, needs no clock file.
        jobs: worker processes.
        noise_model: what the keys of `noise` mean.
        binaries: single sources to put in: a CSV file, a table, or what `load_binaries` gives.
        signals: a signals file or a list, as for `inject`.
        **loading: keywords of `load`.

    Returns:
        What `inject` returns.
    """
    check_new_folder(out)
    options = load_options(**loading)
    listed = load_signals(signals, background, binaries)
    require(options.timing == "pint", "simulate times pulsars through PINT; leave out `timing`")
    if isinstance(pulsars, int):
        check_count(
            "pulsars",
            pulsars,
            int(min(5000, _MOST_TOAS / (schedule.years * schedule.cadence * len(schedule.frequencies)))),
        )
        middle = schedule.start_mjd + schedule.years * YEAR / DAY / 2
        pars = {
            name: _par_text(name, position, middle, seed, red_noise).encode()
            for name, position in random_sky(pulsars, seed).items()
        }
        given: dict[str, str] = {}
    else:
        require(
            red_noise is None,
            "red noise for given par files comes from them or from `noise`; leave out `red_noise`",
        )
        pars, given = {}, {}
        array = array_file_among(as_paths(pulsars))
        require(
            not array or len(array.entries) == 1,
            "a simulation observes each par file once; give an array file of one release",
        )
        if array:
            options, release = array.entries[0].options(options), array.entries[0].release
            noise, noise_model = release.noise if noise == "par" else noise, noise_model or release.noise_model
        for path in find_par_files(array.entries[0].paths if array else as_paths(pulsars)):
            par = read_par(path)
            name = Dialect(par, options.waive).name
            require(name not in pars, f"pulsar {name} is given twice, the second time in {path}; keep one")
            pars[name], given[str(path)] = par.file.text.encode(), par.file.sha256
    with tempfile.TemporaryDirectory() as scratch:
        sources = []
        for name, content in pars.items():
            stem = safe_file_name(name)
            sources.append(Source(Path(scratch, f"{stem}.par"), Path(scratch, f"{stem}.tim")))
            sources[-1].path.write_bytes(content)
            Path(scratch, f"{stem}.tim").write_text(_tim_text(*schedule.observe(seed, name), site))
        import_pint(options)
        try:
            ideal = parallel_map(partial(_on_the_pulse, options), sources, jobs, "Timing pulsars")
        except InputError as error:
            raise InputError(str(error).replace(scratch + "/", "")) from None
        made = [Loaded(None, source, options, each) for source, each in zip(sources, ideal, strict=True)]
        targets = [Target(each, each.pulsar.name, slice(None)) for each in cut_members(made, options.cuts)]
        ideal = [target.loaded.pulsar for target in targets]
        model = load_noise(noise, sorted_by_name(ideal), waive=options.waive, noise_model=noise_model, jobs=jobs)
        settings: dict[str, Any] = {
            "pulsars": pulsars if isinstance(pulsars, int) else sorted(given),
            "red_noise": red_noise,
            "site": site,
        }
        settings |= {"schedule": schedule, "noise": model.source}
        record = {"simulation": settings, "provenance": provenance(ideal, {}) | {"inputs": given | dict(model.files)}}
        return InjectionPlan(targets, ideal, listed, model, record).write(Seeds(seed), Folders(Path(out)), jobs)


def _sexagesimal(value: float) -> str:
    minutes, seconds = divmod(round(abs(value) * 3600, 5), 60)
    return f"{int(minutes) // 60:02d}:{int(minutes) % 60:02d}:{seconds:08.5f}"


def _par_text(name: str, position: Array, epoch: float, seed: int, red_noise: tuple[float, float] | None) -> str:
    rng, (x, y, z) = stream(seed, "spin", name), position
    lines = [
        f"PSRJ     {name}",
        f"RAJ      {_sexagesimal(math.atan2(y, x) % (2 * math.pi) * 12 / math.pi)} 1",
        f"DECJ     {'-' if z < 0 else '+'}{_sexagesimal(math.degrees(math.asin(z)))} 1",
        f"F0       {rng.uniform(150, 450):.12f} 1",
        f"F1       {-rng.uniform(3e-16, 2e-15):.6e} 1",
        f"DM       {rng.uniform(5, 50):.4f}",
        f"PEPOCH   {epoch:.0f}",
        f"POSEPOCH {epoch:.0f}",
        "EPHEM    DE421",
        "CLK      TT(TAI)",
        "UNITS    TDB",
        # As in PINT without these lines, but tempo2 has other defaults.
        "NE_SW    0",
        "PLANET_SHAPIRO N",
        "CORRECT_TROPOSPHERE N",
        "DILATEFREQ N",
    ]
    if red_noise:
        require(0 < red_noise[0] < 1e-6, f"the red-noise amplitude is {red_noise[0]:g}; give one like 1e-14")
        lines += [f"TNRedAmp {math.log10(red_noise[0]):.6f}", f"TNRedGam {red_noise[1]:.6f}", "TNRedC   30"]
    return "\n".join(lines) + "\n"


def _tim_text(mjds: Array, frequencies: Array, error: float, site: str) -> str:
    lines = (
        f"toa{index:05d} {frequency:.3f} {mjd:.16f} {error * 1e6:.6g} {site} -f sim\n"
        for index, (mjd, frequency) in enumerate(zip(mjds, frequencies, strict=True))
    )
    return "FORMAT 1\nMODE 1\n" + "".join(lines)


def _on_the_pulse(options: LoadOptions, source: Source) -> Pulsar:
    """Move the tim file's TOAs to the nearest pulses. A shift moves the delays too, so this takes a few rounds."""
    assert source.tim is not None
    with pint_session(offline=options.offline, verbose=options.verbose):
        for _ in range(6):
            par, tim = read_pair(source.path, source.tim, options)
            pulsar = Timer(par, tim, options).pulsar(par, Reading())
            if np.abs(pulsar.residuals).max() < _ON_THE_PULSE:
                return pulsar
            source.tim.write_bytes(TimShifter(tim).shifted(-pulsar.residuals)[0][source.tim.name])
    raise InputError(f"{source.path}: TOAs cannot be placed on this model's pulses; check its values")
