"""tempo2's runtime folder, with the user's clock files and ephemeris in the place of its own."""

import os
from pathlib import Path

from ...support.errors import InputError, require
from ..clock_chains import read_link
from ..jpl_binary import is_jpl_binary
from ..options import LoadOptions
from ..resources import clock_files_in, is_kernel_path, tempo2_ephemeris


def overlay(runtime: Path, options: LoadOptions, folder: Path) -> dict[str, Path]:
    """Make `folder` a runtime folder that honours `clock_dir` and `ephem`. Returns where each clock file really is."""
    (folder / "clock").mkdir(parents=True)
    (folder / "ephemeris").mkdir()
    for path in [*runtime.iterdir(), *runtime.glob("clock/*"), *runtime.glob("ephemeris/*")]:
        if path.suffix != ".clk" and not (place := folder / path.relative_to(runtime)).exists():
            place.symlink_to(path.absolute())
    given = [*options.clock_dirs, *map(Path, filter(None, [os.environ.get("TEMPO2_CLOCK_DIR")]))]
    clocks = clock_files_in([*given, runtime])
    for name, (path, rank) in clocks.items():
        link = read_link(path, rank)
        if link is None:  # it would stop tempo2, whichever pulsar it was timing
            continue
        if link == read_link(path, 0, as_written=True):
            (folder / "clock" / name).symlink_to(path.absolute())
        else:
            rows = path.read_bytes().partition(b"\n")[2]
            (folder / "clock" / name).write_bytes(f"# {link.source} {link.target} {link.badness}\n".encode() + rows)
    if options.ephem and is_kernel_path(options.ephem):
        require(
            is_jpl_binary(Path(options.ephem)),
            f"{options.ephem} is not an ephemeris in JPL's binary layout, which tempo2 reads; give `ephem` such a file "
            "or a name such as DE440, or use `timing='pint'`",
        )
        (folder / "ephemeris/GIVEN.1950.2050").symlink_to(options.ephem)
    return {name: path for name, (path, _) in clocks.items()}


def ephemeris_word(ephem: str, runtime: Path, where: str) -> str:
    """What an EPHEM line must say, in a folder that `overlay` made. tempo2's own complaint names no cause."""
    if is_kernel_path(ephem):
        return "GIVEN"
    if tempo2_ephemeris(ephem, runtime) is None:
        known = sorted({path.name.split(".")[0] for path in runtime.glob("ephemeris/DE*")})
        raise InputError(
            f"{where}: tempo2 has no ephemeris {ephem} in {runtime / 'ephemeris'}; give `ephem` one of "
            f"{', '.join(known)}, or a file"
        )
    return ephem.upper()
