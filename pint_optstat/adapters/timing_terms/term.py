"""A delay as a function of a par file's values, and its design-matrix columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...support.types import Array
from ..text_files.lines import with_e_exponent
from ..timing_files.par import Handle, Statement
from ..timing_files.par_dialect import Dialect

# For an analytic f, Im f(x + ih) / h is its derivative to full precision, however small h is.
_IMAGINARY_STEP = 1e-200
# tempo2 reads these in units of 1e-12 if they are above 1e-7.
_RATES = ("PBDOT", "XPBDOT", "A1DOT", "EDOT", "EPS1DOT", "EPS2DOT")

Values = Mapping[str, Any]


class Arrivals(NamedTuple):
    """What a delay may depend on. Times are MJDs in seconds, and vectors are in the par file's coordinates.

    Attributes:
        times: at the barycentre, in the par file's time scale.
        site_times: as the tim file has them.
        frequencies: barycentric, in MHz.
        earth: from the barycentre, in AU.
        direction: to the pulsar.
    """

    times: Array
    site_times: Array
    frequencies: Array
    earth: Array
    direction: Array


@dataclass
class Term:
    """`formula` gives seconds of delay. It must take complex values, from which the derivatives come."""

    formula: Callable[[Values, Arrivals], Array]
    values: dict[str, Any] = field(default_factory=dict)
    fitted: list[str] = field(default_factory=list)

    def read(self, dialect: Dialect, key: str) -> None:
        """Take a statement's value and fit flag from the par file."""
        statement = dialect.model[key]
        dialect.check_fields(statement)
        value = self.number(dialect, statement)
        scale = 1e-12 if key in _RATES and abs(value) > 1e-7 else 1.0
        self.values[key], dialect.handles[key] = value * scale, Handle(statement.line, slope=1 / scale)
        self.fitted += [key] if statement.fitted else []

    @staticmethod
    def number(dialect: Dialect, statement: Statement, field: int = 0) -> Any:
        dialect.par.number(statement, field)
        return np.longdouble(with_e_exponent(statement.fields[field]))

    def delay(self, arrivals: Arrivals) -> Array:
        return np.real(self.formula(self.values, arrivals)).astype(float)

    def columns(self, arrivals: Arrivals) -> dict[str, Array]:
        """The change of the delay with each fitted value."""
        values, arrivals = self._in_doubles(arrivals)
        stepped = {name: values | {name: values[name] + 1j * _IMAGINARY_STEP} for name in self.fitted}
        return {name: self.formula(each, arrivals).imag / _IMAGINARY_STEP for name, each in stepped.items()}

    def rate(self, arrivals: Arrivals) -> Array:
        """Its change with the time of arrival."""
        values, arrivals = self._in_doubles(arrivals)
        return (
            self.formula(values, arrivals._replace(times=arrivals.times + 1j * _IMAGINARY_STEP)).imag / _IMAGINARY_STEP
        )

    def _in_doubles(self, arrivals: Arrivals) -> tuple[dict[str, Any], Arrivals]:
        """They are ample for a derivative, and far faster."""
        values = {name: np.float64(value) for name, value in self.values.items()}
        return values, arrivals._replace(times=arrivals.times.astype(float))
