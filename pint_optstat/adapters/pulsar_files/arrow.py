"""Any feather table, be it a pulsar or a chain."""

from pathlib import Path
from typing import Any

from ...support.errors import InputError, import_extra, one_line
from ..text_files.lines import check_file


def arrow_feather() -> Any:
    return import_extra("pyarrow.feather", "feather", "a feather file")


def read_table(path: Path) -> Any:
    check_file(path)
    feather = arrow_feather()
    try:
        table = feather.read_table(str(path), memory_map=False, use_threads=False)
        table.validate(full=True)
        return table
    except (OSError, ValueError, NotImplementedError, MemoryError, TypeError, IndexError) as error:
        raise InputError(f"{path} is damaged, or is not a feather file ({one_line(error)[:100]}); restore it") from None
