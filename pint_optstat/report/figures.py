"""Which figures a result has, and writing them."""

import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from ..drawing import STYLE
from ..storage import atomic_file
from . import other_plots, result_plots

Plot = Callable[[Any, Any], None]
# By kind of document: the plot's name, what draws it, and the key that it needs.
_PLOTS: dict[str, dict[str, tuple[Plot, str]]] = {
    "result": {
        "correlations": (result_plots.correlations, "binned"),
        "null": (result_plots.null, "null"),
        "components": (result_plots.components, "components"),
        "spectrum": (result_plots.spectrum, "per_frequency"),
        "draws": (result_plots.draws, "draws"),
        "leave_one_out": (result_plots.leave_one_out, "pairs"),
        "growth": (result_plots.growth, "growth"),
        "sky": (result_plots.sky, "positions"),
        "residuals": (result_plots.residuals, "whitened_residuals"),
    },
    "comparison": {"differences": (other_plots.differences, "pulsars"), "swaps": (other_plots.swaps, "swaps")},
    "campaign": {"histogram": (other_plots.histogram, "summaries"), "recovery": (other_plots.recovery, "summaries")},
    "forecast": {"forecast": (other_plots.forecast, "years")},
    "check": {},
}
_DOTS_PER_INCH = 150


def plots_for(document: Any) -> dict[str, Plot]:
    plots = {name: plot for name, (plot, key) in _PLOTS[document.kind].items() if key in document and document[key]}
    if document.kind == "result" and len(document.pulsars) < 3:
        del plots["leave_one_out"]
    return plots


def draw(plot: Plot, document: Any, new_figure: Callable[..., Any] = Figure) -> Any:
    with rc_context(STYLE):
        figure = new_figure(figsize=(6.6, 4.2))
        plot(figure, document)
    return figure


def save_figures(document: Any, folder: Path, *, remove_stale: bool) -> dict[str, bytes]:
    """Write each figure as PNG and PDF, and return the PNGs by name.

    `remove_stale` deletes the figures of an earlier result that this one has no counterpart of.
    """
    plots, images = plots_for(document), {}
    for name in _PLOTS[document.kind]:
        figure = draw(plots[name], document) if name in plots else None
        for suffix in ("pdf", "png"):
            path = folder / f"{name}.{suffix}"
            if figure is None:
                if remove_stale:
                    path.unlink(missing_ok=True)
                continue
            stream = io.BytesIO()
            with rc_context(STYLE), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                figure.savefig(stream, format=suffix, dpi=_DOTS_PER_INCH)
            images[name] = stream.getvalue()
            with atomic_file(path) as scratch:
                scratch.write_bytes(images[name])
    return images
