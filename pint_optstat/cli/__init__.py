"""The command line. Each command's module imports its heavy parts only when it runs."""

import argparse
import errno
import os
import re
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from typing import NoReturn

from .. import __version__
from ..support.errors import InputError, one_line
from ..support.parallel import worker_count
from ..support.progress import heartbeat, one_job
from . import (
    campaign,
    check,
    combine,
    compare,
    fit,
    flags,
    forecast,
    inject,
    models,
    noise,
    run,
    sensitivity,
    simulate,
    source,
    tempo2_plugin,
)

_COMMANDS = (
    run,
    check,
    fit,
    combine,
    models,
    source,
    compare,
    inject,
    noise,
    simulate,
    campaign,
    sensitivity,
    forecast,
    tempo2_plugin,
)


class _Parser(argparse.ArgumentParser):
    commands: dict[str, argparse.ArgumentParser]

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def build_parser() -> _Parser:
    parser = _Parser(
        prog="pint-optstat",
        description="From par and tim files to the optimal statistic for a gravitational-wave background.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        summary = (module.__doc__ or "").strip()
        command = commands.add_parser(
            module.__name__.rsplit(".", 1)[1].replace("_", "-"), help=summary, description=summary, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    parser.commands = dict(commands.choices)
    return parser


def _join_negative_values(words: Sequence[str]) -> list[str]:
    """argparse takes -2/3 and -1e-15 for options."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-[\d.]", word) and joined and re.fullmatch(r"--[a-z-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(args: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 2 bad input or usage, 1 any other failure."""
    words = _join_negative_values(sys.argv[1:] if args is None else [os.fspath(word) for word in args])
    return run_command(words, lambda parser: parser.parse_args(words))


def run_command(words: Sequence[str], parse: Callable[[_Parser], argparse.Namespace]) -> int:
    """Parse and execute, and turn any failure into one line and an exit status."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # it was closed, as by 2>&-
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = build_parser()
    keywords = {action.dest for command in parser.commands.values() for action in command._actions}
    try:
        arguments = parse(parser)
        arguments.keywords, arguments.given = keywords, flags.given_options(parser.commands[arguments.command], words)
        arguments.notes = flags.repeat_notes(arguments.given)
        with one_job(), heartbeat():
            arguments.execute(arguments)
        sys.stdout.flush()
        return 0
    except InputError as error:
        return _fail(flags.as_flags(one_line(error), keywords), 2)
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            where = error.filename or "the output"
            return _fail(
                f"{where}: the disk is full, or a quota or size limit is reached ({error.strerror}); free some space", 1
            )
        return _fail(
            f"{error.filename or 'a file'}: {error.strerror or one_line(error)}; check the path and its permissions", 2
        )
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except (MemoryError, BrokenExecutor):
        if worker_count(getattr(arguments, "jobs", None)) > 1:
            return _fail("out of memory, or a worker was killed; try fewer --jobs", 1)
        return _fail("out of memory; ask for less, such as fewer --modes or --draws, or use a larger machine", 1)
    except Exception as error:
        if "--verbose" in words:
            raise
        return _fail(f"unexpected {type(error).__name__}: {one_line(error)[:300]}; run with --verbose and report it", 1)


def _fail(message: str, status: int) -> int:
    print(f"pint-optstat: {message}", file=sys.stderr)
    return status
