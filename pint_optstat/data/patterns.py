"""Correlation patterns on the sky."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from ..support.errors import InputError, require
from ..support.lazy import np
from ..support.types import Array

Pattern = str | Callable[[Array], Any]
"""A name, or a function of an array of angles in radians."""


PATTERNS: dict[str, Callable[[Array], Array]] = {}
"""Further patterns by name, each a function of angles in radians."""


def register(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """A pattern is known by its function's name, less any underscores."""
    PATTERNS[str(usual_spelling(function.__name__))] = function
    return function


def hellings_downs(cosines: Any) -> Array:
    """χ for two distinct pulsars: one half at no separation."""
    x = np.maximum((1 - cosines) / 2, 1e-30)
    return 1.5 * x * np.log(x) - x / 4 + 0.5


def usual_spelling(pattern: Pattern) -> Pattern:
    if not isinstance(pattern, str):
        return pattern
    name = re.sub(r"[-_ ]", "", pattern.lower())
    return "hd" if name == "hellingsdowns" else name


def pattern_name(pattern: Pattern) -> str:
    return str(usual_spelling(pattern)) if isinstance(pattern, str) else getattr(pattern, "__name__", "custom")


def pattern_values(pattern: Pattern, angles: Array) -> Array:
    """The pattern between distinct pulsars."""
    if not isinstance(pattern, str):
        values = np.broadcast_to(np.asarray(pattern(angles), dtype=float), angles.shape)
        require(np.isfinite(values).all(), f"pattern {pattern_name(pattern)} is not finite at every pair's angle")
        return values
    pattern = pattern_name(pattern)
    if pattern == "hd":
        return hellings_downs(np.cos(angles))
    if pattern in PATTERNS:
        return PATTERNS[pattern](angles)
    if pattern == "uncorrelated":
        return np.zeros_like(angles)
    legendre = re.fullmatch(
        r"legendre(\d{1,3})", {"monopole": "legendre0", "dipole": "legendre1"}.get(pattern, pattern)
    )
    if legendre is None:
        raise InputError(
            f"unknown pattern {pattern!r}; choose hd, monopole, dipole, scalar_transverse, uncorrelated or legendreN"
        )
    return np.polynomial.Legendre.basis(int(legendre[1]))(np.cos(angles))


def pair_indices(count: int) -> tuple[Array, Array]:
    """Pairs in the order (0, 1), (0, 2), ..."""
    first, second = np.triu_indices(count, 1)
    return first, second


def pair_angles(positions: Array) -> Array:
    first, second = (positions[indices] for indices in pair_indices(len(positions)))
    return np.arctan2(np.linalg.norm(np.cross(first, second), axis=1), np.sum(first * second, axis=1))


def pair_matrix(values: Array, count: int) -> Array:
    """Pair values as a symmetric matrix with a zero diagonal."""
    matrix = np.zeros((count, count))
    matrix[pair_indices(count)] = values
    return matrix + matrix.T


def cross_pattern(pattern: Pattern, positions: Array) -> Array:
    return pair_matrix(pattern_values(pattern, pair_angles(positions)), len(positions))


def random_positions(rng: np.random.Generator, *shape: int) -> Array:
    vectors = rng.standard_normal((*shape, 3))
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
