"""Numbers and names as they are shown to a reader."""

from typing import Any

from .lazy import np

_PATTERN_TITLES = {"hd": "Hellings-Downs"}


def pattern_title(name: str) -> str:
    return _PATTERN_TITLES.get(name, name)


def number(value: float | None, layout: str = ".3g", scale: float = 1.0) -> str:
    return "-" if value is None else format(value * scale, layout)


def p_value_text(p_value: float, log10_p_value: float | None) -> str:
    return f"{p_value:.2g}" if p_value > 1e-300 else f"10^{number(log10_p_value, '.0f')}"


def spread(values: Any, layout: str) -> str:
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    return f"median {middle:{layout}}, mean {np.mean(values):{layout}}, 90% in {low:{layout}} to {high:{layout}}"


def sampler_text(details: dict[str, Any]) -> str:
    sizes, r_hats = (np.array(list(details[key].values()), dtype=float) for key in ("effective_sample_size", "r_hat"))
    return (
        f"effective sample size {sizes[0]:.0f} for the common amplitude and at least {sizes.min():.0f}; "
        f"R-hat at most {r_hats.max():.3f}"
    )
