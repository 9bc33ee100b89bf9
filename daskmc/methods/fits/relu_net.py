"""A network with one hidden layer, whose mean is exact."""

from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from daskmc.core.fields import whole
from daskmc.engine.integrands import Integrand
from daskmc.methods.fits.network import Network, random_layers
from daskmc.methods.fits.neural import MAX_UNITS, NetworkControl, Neural, TrainingSet
from daskmc.methods.fits.sample import Sample


class ReluNet(Neural):
    """A sum of `units` hinges (w·z + b)⁺, trained for at most `iterations` steps of L-BFGS.

    A hinge's mean is σ φ(b / σ) + b Φ(b / σ), where σ is the length of w.
    """

    type: ClassVar[str] = "relu_net"

    units: Annotated[int, PlainValidator(whole(1, MAX_UNITS))] = 64

    def train(self, sample: Sample) -> Integrand:
        training = TrainingSet.of(sample)
        inputs = training.space.dim
        layers = random_layers([inputs, self.units], sample.stream.child("weights"))
        # Every unit starts near the leading direction, and a quarter of them on it.
        layers[0][:, :-1] *= np.where(np.arange(self.units) < self.units / 4, 0.0, 0.5)[:, None]
        layers[0][:, :-1] += np.outer((-1.0) ** np.arange(self.units), training.leading(1)[0])
        layers[0][:, -1] = sample.stream.child("biases").normals(1, 0, self.units)[0]
        net = training.learn(Network(np.eye(inputs), layers), self.iterations, project=False)
        return NetworkControl(net, net.exact_mean)
