"""Polynomial controls."""

from typing import Annotated, ClassVar

from pydantic import PlainValidator

from daskmc.core.arrays import Array
from daskmc.core.errors import InputError
from daskmc.core.fields import whole
from daskmc.engine.integrands import Integrand, Tile
from daskmc.methods.fits.base import Fit, paths_for
from daskmc.methods.fits.hermite import Basis, hermite_basis, term_count
from daskmc.methods.fits.least_squares import everywhere, least_squares
from daskmc.methods.fits.sample import Sample

MAX_TERMS = 25_000


class OfDegree(Fit):
    degree: Annotated[int, PlainValidator(whole(1, 32))] = 2

    def check(self, integrand: Integrand) -> None:
        terms = term_count(integrand.dim, self.degree)
        if terms > MAX_TERMS:
            raise InputError(
                f"has {terms:.3g} terms in {integrand.dim:,} normals, and the limit is {MAX_TERMS:,}; "
                "lower it, or use piecewise_linear or ridge",
                "degree",
                self.degree,
            )

    def training_paths(self, dim: int) -> int:
        # A high power is decided far out in the tails, which only a large sample reaches.
        return max(paths_for(term_count(dim, self.degree)), min(2 ** (12 + self.degree), 2**18))


class Polynomial(OfDegree):
    """A polynomial in all the normals, up to a total `degree`."""

    type: ClassVar[str] = "polynomial"

    def train(self, sample: Sample) -> Integrand:
        basis = hermite_basis(sample.dim, self.degree)
        return PolynomialControl(basis, least_squares(basis, sample, everywhere))


class PolynomialControl(Integrand):
    def __init__(self, basis: Basis, coefficients: Array) -> None:
        self.dim, self.basis, self.coefficients = basis.dim, basis, coefficients
        self.mean = float(coefficients[0])

    @property
    def work(self) -> float:
        return 0.1 * self.basis.terms

    def read(self, tile: Tile) -> Array:
        return self.basis.apply(self.coefficients, tile.z)
