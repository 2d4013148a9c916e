"""what was read, changed or ignored, and whether each fit has converged"""

import argparse
import os

from ..support.errors import require
from . import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser)
    options.add_noise(parser)
    parser.add_argument(
        "--write-feather", metavar="DIR", help="write each pulsar, with its noise, into this new folder"
    )
    parser.add_argument(
        "--write-par", metavar="DIR", help="write a copy of the data set whose par files state the noise"
    )
    options.add_loading(parser)


def execute(arguments: argparse.Namespace) -> None:
    from ..adapters.pulsar_files.feather import write_feather
    from ..support.storage import atomic_folder, check_new_folder, safe_file_name
    from ..workflows.checking.check import check

    folders = list(filter(None, (arguments.write_feather, arguments.write_par)))
    require(
        len(set(map(os.path.abspath, folders))) == len(folders),
        "`write_feather` and `write_par` each need a folder of their own",
    )
    for folder in folders:
        check_new_folder(folder)
    pulsars = options.load_pulsars(arguments)
    noise = options.load_noise(arguments, pulsars)
    result = check(pulsars, noise, jobs=arguments.jobs, write_par=arguments.write_par)
    if arguments.write_feather:
        with atomic_folder(arguments.write_feather) as folder:
            for pulsar in pulsars:
                write_feather(pulsar, folder / f"{safe_file_name(pulsar.name)}.feather", noise)
    output.deliver(result, arguments)
