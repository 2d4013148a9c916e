"""Drawing a result's figures. matplotlib is imported only here, and only when one is drawn."""

import io
import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from .. import __version__
from ..statistics.drawing import STYLE
from ..statistics.part import Figure
from ..support.errors import require
from ..support.memory import without_collections
from ..support.parallel import parallel_map

SUFFIXES = ("pdf", "png")
_SIZE = (6.6, 4.2)
_DOTS_PER_INCH = 150


def available(figures: Iterable[Figure], document: Any) -> dict[str, Figure]:
    def has_data(figure: Figure) -> bool:
        value = document
        for key in figure.key.split("."):
            if key not in value:
                return False
            value = value[key]
        return any(each is not None for each in value) if isinstance(value, list) else value is not None

    return {figure.name: figure for figure in figures if has_data(figure)}


class _OnePanel:
    """Stands in for a figure, and hands out the caller's axes."""

    def __init__(self, axes: Any) -> None:
        self.axes = axes

    def subplots(self) -> Any:
        return self.axes

    def add_subplot(self, projection: str) -> Any:
        """Axes cannot change their projection, so plain ones give up their place to new ones."""
        if self.axes.name != projection:
            figure, place = self.axes.figure, self.axes.get_subplotspec()
            replacement = (
                figure.add_subplot(place, projection=projection)
                if place
                else figure.add_axes(self.axes.get_position(), projection=projection)
            )
            self.axes.remove()
            self.axes = replacement
        return self.axes

    def set_figheight(self, inches: float) -> None:
        """The caller's figure keeps its size."""

    def set_size_inches(self, width: float, height: float) -> None:
        """The caller's figure keeps its size."""


def shown(figure: Figure, document: Any, axes: Any) -> Any:
    """On a new pyplot figure, or in these axes."""
    from matplotlib import pyplot, rc_context

    if axes is not None:
        require(figure.single, f"the plot {figure.name!r} makes its own axes; leave out `ax`")
        canvas = axes.figure
        figure.draw(_OnePanel(axes), document)
        return canvas
    with rc_context(STYLE):
        figure.draw(canvas := pyplot.figure(figsize=_SIZE), document)
    return canvas


def rendered(
    figures: Mapping[str, Figure], document: Any, jobs: int | None = 1, suffixes: tuple[str, ...] = SUFFIXES
) -> dict[str, bytes]:
    """Each figure as PDF and PNG, by file name."""
    if not figures:
        return {}
    from matplotlib.backends import backend_agg, backend_pdf  # noqa: F401  (once, before any worker is forked)

    slowest_first = sorted(figures, key=lambda name: figures[name].single)
    drawn = parallel_map(
        partial(_files_of, figures, document, suffixes),
        slowest_first,
        jobs,
        "Figures" if suffixes == SUFFIXES else None,
    )
    by_name = dict(zip(slowest_first, drawn, strict=True))
    return {f"{name}.{suffix}": by_name[name][suffix] for name in figures for suffix in suffixes}


@without_collections()
def _files_of(figures: Mapping[str, Figure], document: Any, suffixes: tuple[str, ...], name: str) -> dict[str, bytes]:
    from matplotlib import rc_context
    from matplotlib.figure import Figure as Canvas

    files = {}
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figures[name].draw(canvas := Canvas(figsize=_SIZE, dpi=_DOTS_PER_INCH), document)
        # With a layout engine, or with one in the style, each save would draw the figure twice.
        if engine := canvas.get_layout_engine():
            engine.execute(canvas)
        with rc_context({"figure.constrained_layout.use": False}):
            canvas.set_layout_engine(None)
            for suffix in suffixes:
                canvas.savefig(
                    stream := io.BytesIO(), format=suffix, metadata={"Subject": f"pint_optstat {__version__}"}
                )
                files[suffix] = stream.getvalue()
    return files
