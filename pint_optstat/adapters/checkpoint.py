"""A campaign's finished batches, on disk."""

from pathlib import Path

import numpy as np

from ..simulation.campaign import CampaignPlan
from ..support.errors import require
from ..support.storage import check_stamp, plain, read_arrays, stamp, write_arrays
from ..support.types import Array

_SAME_NUMBERS = 1e-6  # loose enough for another machine's rounding


def read_checkpoint(path: Path, plan: CampaignPlan) -> dict[int, Array]:
    if not path.exists():
        return {}
    header, arrays = read_arrays(path)
    check_stamp(header, "checkpoint", path)
    settings = {"signals": None} | plain(plan.settings)
    differing = [key for key, value in settings.items() if header["settings"].get(key) != value]
    if not differing and not np.allclose(arrays["signature"], plan.signature, rtol=_SAME_NUMBERS, atol=0):
        differing = ["data or noise"]
    require(
        not differing,
        f"{path} is from a campaign that differs in {', '.join(differing)}; use the same options, or another folder",
    )
    return dict(zip(arrays["batches"].tolist(), arrays["estimates"], strict=True))


def write_checkpoint(path: Path, plan: CampaignPlan, batches: dict[int, Array]) -> None:
    arrays = {"signature": plan.signature, "batches": list(batches), "estimates": list(batches.values())}
    write_arrays(path, {**stamp("checkpoint", 2 if plan.further else 1), "settings": plan.settings}, arrays)
