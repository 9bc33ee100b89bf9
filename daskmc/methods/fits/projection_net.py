"""A network on a few learned directions, as the control."""

from typing import ClassVar

from daskmc.core.arrays import Array
from daskmc.engine.integrands import Integrand
from daskmc.methods.fits import quadrature
from daskmc.methods.fits.neural import NetworkControl, Reducing
from daskmc.methods.fits.sample import Sample


class ProjectionNet(Reducing):
    """A network that first reduces the normals to a few `dimensions`, and then has hidden `layers` of ReLU units.

    Its mean is a quadrature over those dimensions, whose error joins the interval. With one layer it is exact.
    """

    type: ClassVar[str] = "projection_net"

    def train(self, sample: Sample) -> Integrand:
        net = self.network(sample)
        if len(self.layers) == 1:
            return ReducedNetwork(net, net.exact_mean)
        left = quadrature.deviation_left(net, sample)
        return ReducedNetwork(net, *quadrature.gaussian_mean(net.of_projected, len(net.projection), sample, left))


class ReducedNetwork(NetworkControl):
    @property
    def directions(self) -> Array:
        return self.net.projection
