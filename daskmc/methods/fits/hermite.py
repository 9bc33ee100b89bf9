"""Polynomials in the normals, on the orthonormal Hermite basis, in which the constant term is the mean."""

import math
from functools import cached_property

import numpy as np

from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.jit import kernel


def term_count(dim: int, degree: int) -> int:
    return math.comb(dim + degree, degree)


def hermite_basis(dim: int, degree: int) -> "Basis":
    if degree == 1:
        return Linear(dim, 1)
    return Quadratic(dim, 2) if degree == 2 and dim > 8 else Basis(dim, degree)


class Basis:
    """Every product of He_k(z_j) / √k! up to a total degree. Term 0 is 1; then come the degrees in turn."""

    def __init__(self, dim: int, degree: int) -> None:
        self.dim, self.degree, self.terms = dim, degree, term_count(dim, degree)

    @cached_property
    def _recipe(self) -> Indices:
        """For each term: its last variable, that variable's power, and the terms with one and two powers less."""
        rows, first = [(0, 0, 0, 0)], 0
        for _ in range(self.degree):
            last = len(rows)
            for parent in range(first, last):
                variable, power, lower, _ = rows[parent]
                rows.append((variable, power + 1, parent, lower))
                rows.extend((later, 1, parent, 0) for later in range(variable + 1, self.dim))
            first = last
        return np.array(rows)

    def design(self, z: Array) -> Array:
        """The terms' values, as (term, path)."""
        return _terms(self._recipe, np.ascontiguousarray(z, dtype=float))

    def apply(self, coefficients: Array, z: Array) -> Array:
        return np.concatenate([coefficients @ self.design(z[:, piece]) for piece in self._pieces(z)])

    def adjoint(self, values: Array, z: Array) -> Array:
        """Each term's sum of products with the values."""
        return np.sum([self.design(z[:, piece]) @ values[piece] for piece in self._pieces(z)], axis=0)

    def along(self, direction: Array, coefficients: Array) -> Array:
        """The a_n with E[polynomial | direction · z = y] = Σ a_n He_n(y), for a unit vector."""
        factors, degrees = np.ones(self.terms), np.zeros(self.terms, int)
        for term, (variable, power, parent, _) in enumerate(self._recipe[1:].tolist(), start=1):
            factors[term] = factors[parent] * direction[variable] / math.sqrt(power)
            degrees[term] = degrees[parent] + 1
        return np.bincount(degrees, factors * coefficients).astype(float)

    def _pieces(self, z: Array) -> list[slice]:
        width = max(2**17 // self.terms, 16)
        return [slice(at, at + width) for at in range(0, z.shape[1], width)]


class Linear(Basis):
    def apply(self, coefficients: Array, z: Array) -> Array:
        return coefficients[0] + coefficients[1:].astype(z.dtype) @ z

    def adjoint(self, values: Array, z: Array) -> Array:
        return np.append(values.sum(), z @ values.astype(z.dtype))


class Quadratic(Basis):
    """A quadratic form needs no design matrix."""

    @cached_property
    def _upper(self) -> tuple[tuple[Indices, Indices], Array]:
        rows, columns = np.triu_indices(self.dim)
        return (rows, columns), np.where(rows == columns, math.sqrt(0.5), 1.0)

    def apply(self, coefficients: Array, z: Array) -> Array:
        places, norms = self._upper
        form = np.zeros((self.dim, self.dim), z.dtype)
        form[places] = norms * coefficients[1 + self.dim :]
        slopes = form @ z + coefficients[1 : 1 + self.dim, None].astype(z.dtype)
        return coefficients[0] - form.trace() + np.einsum("ij,ij->j", slopes, z)

    def adjoint(self, values: Array, z: Array) -> Array:
        places, norms = self._upper
        scaled, total = z * values.astype(z.dtype), values.sum()
        products = scaled @ z.T - total * np.eye(self.dim)
        return np.concatenate([[total], scaled.sum(axis=1), norms * products[places]])


@kernel
def _terms(recipe: Indices, z: Array) -> Array:
    out = np.empty((len(recipe), z.shape[1]))
    out[0] = 1.0
    for term in range(1, len(recipe)):
        variable, power, parent, grandparent = recipe[term]
        x, one_less, two_less, row = z[variable], out[parent], out[grandparent], out[term]
        up, down = 1 / math.sqrt(power), math.sqrt((power - 1) / power)
        for i in range(row.size):
            row[i] = up * x[i] * one_less[i] - down * two_less[i]
    return out
