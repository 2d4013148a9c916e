"""The correlations of a scalar-transverse, or breathing, background (Chamberlin and Siemens, arXiv:1111.5661)."""

from ..support.lazy import np
from ..support.types import Array
from .patterns import register


@register
def scalar_transverse(angles: Array) -> Array:
    return (3 + np.cos(angles)) / 8
