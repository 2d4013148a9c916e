"""The look that all figures share. The colours stay apart under the common forms of colour blindness."""

import math
from typing import Any

import numpy as np

from .conventions import Array

BLUE, ORANGE, GREEN, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#8a8f98", "#1c2330"
STYLE: dict[Any, Any] = {
    "font.size": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "figure.constrained_layout.use": True,
    "text.usetex": False,
    "pdf.fonttype": 42,
}


def floats(values: Any) -> Array:
    """JSON's nulls as NaN, which matplotlib leaves out."""
    return np.array(values, dtype=float)


def power_of_ten(*values: Any) -> tuple[float, str]:
    """A unit in which these values are of order one, and its label."""
    largest = max(float(np.nanmax(np.abs(floats(each)), initial=0)) for each in values)
    exponent = math.floor(math.log10(largest)) if largest else 0
    return 10.0**exponent, f"$10^{{{exponent}}}$"


def as_text(name: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return name.replace("$", r"\$")


def pulsar_bars(axes: Any, names: list[str], values: Any, label: str) -> None:
    axes.barh(np.arange(len(names)), np.nan_to_num(floats(values)), color=BLUE)
    axes.set_yticks(np.arange(len(names)), [as_text(name) for name in names], fontsize=9)
    axes.set(xlabel=label, ylim=(len(names) - 0.4, -0.6))
    axes.axvline(0, color=INK, linewidth=0.8)
