"""PINT's and astropy's global state, set for the length of a block and then put back."""

import codecs
import locale
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import Note, one_line, require
from ..jpl_binary import as_spk_kernel
from ..options import LoadOptions

# That state is the whole process's, so one thread has it at a time.
PINT_LOCK = threading.RLock()
# Warnings of what the adapters handle or report themselves, or of a library's own future.
_HANDLED = re.compile(
    r"PINT does not support 'UNITS TCB'|converted to TDB|This .* conversion is approximate|dubious "
    r"year|Using A1DOT with a DDK|"
    r"Tried to get polar motions|times are outside of range covered by IERS|leap-second|Unrecognized parfile line|"
    r"will be approximated|assuming UT1-UTC|DDK model|Parameter \w+ .* has no TOAs|skyfield.data|has "
    r"expired|UFloat objects"
)
_OF_CODE = (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning, ImportWarning)


def check_precision() -> None:
    require(
        np.finfo(np.longdouble).eps < 1e-18,
        "timing needs a long double of 80 bits or more, and this machine's has 64 (as on Apple silicon and Windows), "
        "which would put residuals off by hundreds of ns; use x86-64 Linux, WSL or an x86-64 Python under Rosetta, "
        "or load feather files, which work here",
    )


class Session:
    """The warnings that were raised in it, to be passed on as notes."""

    def __init__(self, caught: list[warnings.WarningMessage]) -> None:
        self.caught = caught

    def notes(self, subject: str) -> list[Note]:
        texts = (
            one_line(each.message)
            for each in self.caught
            if not issubclass(each.category, _OF_CODE) and isinstance(each.message, Warning)
        )
        return [
            Note("warning", subject, f"PINT or astropy warns: {text[:300]}", "timing")
            for text in dict.fromkeys(texts)
            if not _HANDLED.search(text)
        ]


@contextmanager
def pint_session(*, offline: bool, verbose: bool = False) -> Iterator[Session]:
    check_precision()
    with PINT_LOCK, ExitStack() as stack:
        from astropy import log as astropy_log
        from astropy.utils import data, iers
        from loguru import logger

        stack.enter_context(_reading_utf8())
        if not verbose:
            stack.enter_context(_quiet(logger))
            stack.callback(astropy_log.setLevel, astropy_log.level)
            astropy_log.setLevel("ERROR")
        caught = stack.enter_context(warnings.catch_warnings(record=True, action="always"))
        stack.enter_context(iers.conf.set_temp("iers_degraded_accuracy", "ignore"))  # the range is checked apart
        if offline:
            stack.enter_context(data.conf.set_temp("allow_internet", False))
            stack.enter_context(iers.conf.set_temp("auto_download", False))
            stack.enter_context(iers.conf.set_temp("auto_max_age", None))
        yield Session(caught if caught is not None else [])


@contextmanager
def _reading_utf8() -> Iterator[None]:
    """PINT reads its own table of observatories, which is UTF-8, in the locale's encoding."""
    before = locale.setlocale(locale.LC_CTYPE)
    for name in ("C.UTF-8", "en_US.UTF-8", "UTF-8"):
        if codecs.lookup(locale.getpreferredencoding(False)).name != "utf-8":
            with suppress(locale.Error):
                locale.setlocale(locale.LC_CTYPE, name)
    try:
        yield
    finally:
        locale.setlocale(locale.LC_CTYPE, before)


@contextmanager
def _quiet(logger: Any) -> Iterator[None]:
    """loguru has no public way to ask what is enabled."""
    before = list(getattr(logger._core, "activation_list", ()))
    logger.disable("pint")
    try:
        yield
    finally:
        logger.enable("pint")
        for name, enabled in reversed(before):
            (logger.enable if enabled else logger.disable)(name.removesuffix("."))


@contextmanager
def using_kernel(name: str, path: Path) -> Iterator[None]:
    """Make `name` mean this kernel. PINT's own record of loaded kernels answers with whichever came last."""
    from astropy.coordinates import solar_system_ephemeris
    from pint.solar_system_ephemerides import loaded_ephems

    before = dict(loaded_ephems)
    try:
        # astropy keeps a kernel open by its path, though the file there may have changed; "builtin" closes it.
        with (
            as_spk_kernel(path) as kernel,
            solar_system_ephemeris.set("builtin"),
            solar_system_ephemeris.set(str(kernel)),
        ):
            loaded_ephems[name.lower()] = str(kernel)
            yield
    finally:
        loaded_ephems.clear()
        loaded_ephems.update(before)


def import_pint(options: LoadOptions) -> None:
    """Import once, before the workers are forked."""
    with pint_session(offline=options.offline, verbose=options.verbose):
        import pint.models  # noqa: F401
