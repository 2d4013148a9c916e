"""The look that all figures share. The colours stay apart under the common forms of colour blindness."""

from __future__ import annotations

import math
from typing import Any

from ..data.sky import pixel_of
from ..support.lazy import np
from ..support.types import Array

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


def sky_axes(figure: Any) -> Any:
    """Equatorial, with right ascension rising to the left and 12 h in the middle, as on a star chart."""
    axes = figure.add_subplot(projection="mollweide")
    axes.set_xticks(np.radians([-120, -60, 0, 60, 120]), [f"{hour}h" for hour in (20, 16, 12, 8, 4)], color=GREY)
    axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    axes.grid(alpha=0.4)
    return axes


def sky_places(positions: Any) -> tuple[Array, Array]:
    x, y, z = floats(positions).T
    return np.pi - np.arctan2(y, x) % (2 * np.pi), np.arcsin(z)


def sky_image(figure: Any, values: Array, label: str, pulsars: Any, **colours: Any) -> Any:
    """Draw a HEALPix map in ring order, with a colour bar and a star at each pulsar's position. Returns the axes."""
    from matplotlib.patheffects import withStroke

    figure.set_size_inches(7.5, 4.9)
    axes = sky_axes(figure)
    x, y = np.linspace(-np.pi, np.pi, 361), np.linspace(-np.pi / 2, np.pi / 2, 181)
    ra, dec = np.meshgrid(np.pi - (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2)
    mesh = axes.pcolormesh(x, y, values[pixel_of(ra, dec, math.isqrt(len(values) // 12))], rasterized=True, **colours)
    axes.figure.colorbar(mesh, ax=axes, orientation="horizontal", shrink=0.6, pad=0.03, aspect=30, label=label)
    axes.plot(*sky_places(pulsars), "*", color=INK, markersize=7, markeredgecolor="white", markeredgewidth=0.5)
    for hour in axes.get_xticklabels():
        hour.set(color=INK, fontsize=8, path_effects=[withStroke(linewidth=1.6, foreground="white")])
    return axes


def small_panels(
    figure: Any, count: int, row_height: float, x_label: str, y_label: str, top: float = 0.22, *, shared_x: bool = True
) -> list[Any]:
    """Panels in three columns, on a fixed layout: the automatic one takes seconds over so many."""
    columns = min(count, 3)
    rows = -(-count // columns)
    height = 0.55 + top + row_height * rows
    figure.set_layout_engine("none")
    figure.set_size_inches(7.5, height)
    margins = {"left": 0.105, "right": 0.97, "top": 1 - top / height, "bottom": 0.55 / height}
    gaps = {"hspace": (0.4 if shared_x else 0.65) / row_height, "wspace": 0.2 if shared_x else 0.3}
    panels = figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | gaps).ravel()
    for index, axes in enumerate(panels):
        axes.tick_params(labelsize=8, labelbottom=index + columns >= count or not shared_x)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_label_coords(0, 0)  # there is no label, but placing one would measure every tick
    for axes in panels[count:]:
        axes.remove()
    figure.supxlabel(x_label, fontsize=10, y=0.08 / height)
    figure.supylabel(y_label, fontsize=10, x=0.01)
    return list(panels[:count])


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis with 1, 2, 5, 10 and so on, in place of powers of ten."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:.0e}"[0] in "25" else "")


def legend_above(axes: Any, columns: int = 2) -> None:
    """A legend over the panel, where it cannot cross the data."""
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=columns, borderaxespad=0.2, columnspacing=1.4)
