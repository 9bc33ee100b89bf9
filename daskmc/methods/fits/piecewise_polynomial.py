"""A polynomial cut off by a hyperplane."""

from typing import ClassVar

from daskmc.engine.integrands import Integrand
from daskmc.methods.fits.base import Training
from daskmc.methods.fits.piecewise_linear import cut_polynomial, paying_side
from daskmc.methods.fits.polynomial import OfDegree
from daskmc.methods.fits.sample import Sample


class PiecewisePolynomial(OfDegree):
    """A polynomial of some `degree` on the side of a hyperplane where the payoff is positive, and 0 elsewhere."""

    type: ClassVar[str] = "piecewise_polynomial"

    @property
    def under_importance(self) -> Training:
        return "shifted"

    def train(self, sample: Sample) -> Integrand:
        return cut_polynomial(sample, paying_side(sample), self.degree)
