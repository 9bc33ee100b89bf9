"""Correlation matrices, singular ones included."""

from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import is_list, list_of, number, optional

_ROUNDING = 1e-10


def _number_or_matrix(value: Any) -> Any:
    return list_of(list_of(number(-1, 1 + 1e-12)))(value) if is_list(value) else number(-1, 1)(value)


Correlation = Annotated[float | tuple[tuple[float, ...], ...] | None, PlainValidator(optional(_number_or_matrix))]


def as_matrix(correlation: Any, size: int) -> Array:
    if isinstance(correlation, tuple):
        return np.array(correlation)
    matrix = np.full((size, size), correlation or 0.0)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def square_root(matrix: Array) -> Array:
    """The symmetric root. Unlike eigenvectors it is unique, so a seed gives the same paths with any LAPACK."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.where(values > 1e-13 * abs(values[-1]), values, 0.0))) @ vectors.T


def check(correlation: Any, size: int, key: str = "correlation", of: str = "assets") -> None:
    def refuse(reason: str) -> InputError:
        return InputError(reason, key, correlation)

    if correlation is None:
        if size > 1:
            raise InputError(f"is missing; {size} {of} need a number or a matrix", key)
        return
    if isinstance(correlation, tuple) and {len(correlation), *map(len, correlation)} != {size}:
        raise refuse(f"must be a number or a {size} by {size} matrix")
    matrix = as_matrix(correlation, size)
    if abs(matrix - matrix.T).max() > _ROUNDING:
        raise refuse("must be symmetric")
    if abs(matrix.diagonal() - 1).max() > _ROUNDING:
        raise refuse("must have ones on its diagonal")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -_ROUNDING:
        raise refuse(f"is not positive semi-definite: its smallest eigenvalue is {smallest:.4g}")
