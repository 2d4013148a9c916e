"""The defaults, switches and fit flags of a par file for the original tempo, restated as PINT has them.

Its orbits are in `timing_terms`, its JUMPs and DMX bins in `linear_terms`, and its tim commands in `tim`.
"""

from __future__ import annotations

import re
from decimal import Decimal
from typing import TYPE_CHECKING

from .par import Statement

if TYPE_CHECKING:
    from .par_dialect import Dialect

_DEFAULT_WIND = 10  # electrons a cm³ at 1 AU
_DEFAULT_EPHEMERIS = "DE200"
# tempo rounds the constant of the solar wind's delay, so that its 10 is PINT's 9.962.
_WIND_IN_PINTS_UNITS = Decimal("0.99618")
_NEVER_APPLIED = ("PLANET_SHAPIRO", "CORRECT_TROPOSPHERE")


def restate_tempo_settings(dialect: Dialect) -> None:
    dialect.mend("read as a file of the original tempo, with its meaning of orbits, JUMPs and DMX; see `dialect`")
    _add_defaults(dialect)
    dialect.scale_value("NE_SW", _WIND_IN_PINTS_UNITS)
    for key in _NEVER_APPLIED:
        if (switch := dialect.model.pop(key, None)) and switch.word.startswith(("1", "Y", "T")):
            dialect.warn(
                f"tempo makes no use of {key} {switch.word}, and so neither do we; `dialect='pint'` applies it"
            )
    _fit_spin_series(dialect)
    _fit_dm_series(dialect)


def _add_defaults(dialect: Dialect) -> None:
    added = []
    if "NE_SW" not in dialect.model:
        dialect.set_value("NE_SW", _DEFAULT_WIND)
        added.append(f"SOLARN0 {_DEFAULT_WIND}")
    if dialect.ephemeris is None:
        dialect.ephemeris = _DEFAULT_EPHEMERIS
        added.append(f"EPHEM {_DEFAULT_EPHEMERIS}")
    if dialect.clock is None:
        dialect.clock = "UNCORR"
        added.append("CLK UNCORR")
    if added:
        dialect.mend("tempo's defaults added: " + ", ".join(added))


def _count_in_flag(statement: Statement | None) -> int:
    """A fit flag of F1 or DM may count several terms, in one digit or letter. Anything longer is an uncertainty."""
    flag = statement.fields[1].upper() if statement and len(statement.fields) > 1 else "0"
    return int(flag, 16) if re.fullmatch(r"[0-9A-C]", flag) else int(flag == "Y")


def _orders(dialect: Dialect, series: str) -> dict[int, Statement]:
    return {
        int(key[len(series) :]): each for key, each in dialect.model.items() if re.fullmatch(rf"{series}\d\d?", key)
    }


def _fit_spin_series(dialect: Dialect) -> None:
    """F1's flag is the highest derivative to fit. A lower one is fitted with it unless its own line says otherwise."""
    stated = _orders(dialect, "F")
    counted = _count_in_flag(stated.get(1))
    highest = max([counted, *(order for order, each in stated.items() if order > 1 and each.fitted)])
    orders = {order for order in range(1, highest + 1) if order not in stated}
    if counted:
        orders.add(1)
    if (
        counted > 1 and counted in stated and stated[counted].line < stated[1].line
    ):  # of two flags for it, the later holds
        orders.add(counted)
    _fit(dialect, [f"F{order}" for order in sorted(orders)], "spin")


def _fit_dm_series(dialect: Dialect) -> None:
    """DM's flag is how many terms to fit, and a fitted derivative takes all the lower ones with it."""
    fitted_orders = [order + 1 for order, each in _orders(dialect, "DM").items() if each.fitted]
    count = max([_count_in_flag(dialect.model.get("DM")), *fitted_orders])
    _fit(dialect, [f"DM{order or ''}" for order in range(count)], "DM")


def _fit(dialect: Dialect, keys: list[str], series: str) -> None:
    statements = [dialect.model.get(key, Statement(key, ("0",))) for key in keys]
    for statement in statements:
        dialect.model[statement.key] = statement._replace(fields=(*statement.fields[:1], "1"))
    if implied := [each.key for each in statements if not each.fitted]:
        dialect.mend(f"{', '.join(implied)} fitted, as the flags of the {series} terms mean in tempo")
