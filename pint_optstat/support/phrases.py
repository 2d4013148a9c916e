"""Numbers and names as they are shown to a reader."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from .lazy import np

_PATTERN_TITLES = {"hd": "Hellings-Downs", "scalartransverse": "scalar-transverse"}


def pattern_title(name: str) -> str:
    return _PATTERN_TITLES.get(name, name)


def number(value: float | None, layout: str = ".3g", scale: float = 1.0) -> str:
    return "-" if value is None else format(value * scale, layout)


def p_value_text(p_value: float, log10_p_value: float | None) -> str:
    return f"{p_value:.2g}" if p_value > 1e-300 else f"10^{number(log10_p_value, '.0f')}"


def sigmas_text(sigmas: float | None) -> str:
    """A significance, rounded down so that 2.999 never reads as the 3 that a claim takes."""
    return "-" if sigmas is None else f"{np.floor(100 * sigmas) / 100:.2f} sigma"


def p_value_line(holder: Any) -> str:
    """For anything that has a p-value, its logarithm and its Gaussian equivalent."""
    p_value = p_value_text(holder.p_value, holder.log10_p_value)
    return f"{p_value} ({sigmas_text(holder.gaussian_sigma)}), from the exact null distribution"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}" if count == 1 else f"{count:,} {thing}s"


def spread(values: Any, layout: str) -> str:
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    return f"median {middle:{layout}}, mean {np.mean(values):{layout}}, 90% in {low:{layout}} to {high:{layout}}"


def sampler_text(details: dict[str, Any]) -> str:
    sizes, r_hats = (np.array(list(details[key].values()), dtype=float) for key in ("effective_sample_size", "r_hat"))
    first = "first bin" if "gw_log10_rho_0" in details["r_hat"] else "common amplitude"
    return (
        f"effective sample size {sizes[0]:.0f} for the {first} and at least {sizes.min():.0f}; "
        f"R-hat at most {r_hats.max():.3f}"
    )


def some_of(names: Sequence[str], most: int = 3) -> str:
    """The first few names, and how many more there are."""
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def duration_text(seconds: float) -> str:
    """A timing error in the unit that suits it."""
    for unit, name in ((1.0, "s"), (1e-3, "ms"), (1e-6, "us")):
        if seconds >= unit:
            return f"{float(f'{seconds / unit:.2g}'):g} {name}"
    return f"{seconds * 1e9:.0f} ns"


def signal_text(signal: Mapping[str, Any]) -> str:
    """An entry of an injection record's `signals`, in a line."""
    if listed := signal.get("binaries"):
        terms = "Earth and pulsar terms" if listed["pulsar_term"] else "Earth term alone"
        return f"{listed['count']:,}, {terms}, from MJD {listed['epoch']:g}"

    def shown(key: str, value: Any) -> str:
        if isinstance(value, dict):
            return f"{shown(key, value['low'])} to {shown(key, value['high'])}"
        if key in ("file", "spectrum", "sky_power"):
            return PurePath(value).name
        return format(value, ".1f" if key == "mjd" else ".4g") if isinstance(value, float) else str(value)

    values = signal.get("background") or signal.get("values") or signal["stated"]
    return ", ".join(
        f"{key} {shown(key, value)}"
        for key, value in values.items()
        if value != signal["kind"] and key != "name" and (not isinstance(value, list | dict) or "low" in value)
    )


def borne_layout(values: Any, effective_draws: float, most: int = 3) -> str:
    """A format that ends at the first digit which Monte Carlo error blurs in these draws' 5% and 95% points."""
    error = 2.1 * float(np.std(values)) / max(np.nan_to_num(effective_draws, nan=1.0), 1.0) ** 0.5
    return f".{int(np.clip(-np.floor(np.log10(2 * error + 1e-12)), 0, most))}f"


def interval_text(values: Any, effective_draws: float) -> str:
    layout, (low, middle, high) = borne_layout(values, effective_draws), np.quantile(values, [0.05, 0.5, 0.95])
    return f"median {middle:{layout}}, 90% in {low:{layout}} to {high:{layout}}"
