"""The two type names that every layer uses."""

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[Any]
else:  # --help should not wait for numpy
    Array = Any
PathLike = str | os.PathLike[str]
