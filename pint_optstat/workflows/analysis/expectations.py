"""Checks that disagree with what a background would give. They go into a result's first sentence."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...statistics.drawing import floats

# An S/N scatters by 1 without a background, and by up to about a quarter of its mean under one.
_FAR, _FAR_SHARE = 3.0, 0.5
_POOR_FIT = 1e-3  # in the p-value of the bins' χ²
_ALLOWED = {"clock": "a clock error", "ephemeris": "an ephemeris error"}


def _shortfall(snr: Any, expected: Any) -> str | None:
    found, wanted = np.median(floats(snr)), np.median(floats(expected))
    if not wanted - found > max(_FAR, _FAR_SHARE * wanted):
        return None
    return f"{found:.2f} where a background would give {wanted:.2f}"


def disagreements(parts: Mapping[str, Any], draws_expected_snr: Any) -> list[str]:
    """`parts` are the result's entries. Where there are draws, only they count."""
    source, found = parts.get("draws", parts), []
    if text := _shortfall(source["snr"], draws_expected_snr if "draws" in parts else parts["expected_snr"]):
        return [f"the S/N is only {text} if it were as loud as the common process"]
    for errors, name in _ALLOWED.items() if "systematics" in source else ():
        part = source["systematics"][errors]
        if text := _shortfall(part["snr"], part["expected_snr"]):
            found.append(f"with {name} allowed for the S/N is {text}")
    binned = parts["binned"]
    if "draws" not in parts and binned.pair_covariant and binned.p_value < _POOR_FIT:
        found.append(f"the binned correlations fit the curve poorly (p = {binned.p_value:.2g})")
    return [", and ".join(found)] if found else []
