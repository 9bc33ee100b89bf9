"""A control that is learned once, on one job, and kept for others."""

from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from daskmc.contracts.base import Product
from daskmc.core.arrays import Array
from daskmc.core.errors import InputError, RunError
from daskmc.core.fields import optional, whole
from daskmc.core.limits import MAX_STEPS
from daskmc.core.streams import Stream
from daskmc.engine import scheduling
from daskmc.engine.draws import PseudoDraws
from daskmc.engine.integrands import Integrand
from daskmc.engine.problem import Problem
from daskmc.methods.fits.base import Fit, NoFit, Training
from daskmc.methods.fits.hedge import HedgeControl
from daskmc.methods.fits.projection import Projection
from daskmc.methods.fits.ridge import Ridge
from daskmc.methods.fits.sample import Sample, Source
from daskmc.models.base import Model

MAX_TRAINING_PATHS = 2**22
# Of its pickles. Those of version 1 do not say.
FORMAT_VERSION = 2


class Learned(Fit):
    """The control that a `fit` learns for a `model` and a `product`, on `paths` that no price uses.

    It is a function of the normals, so it is sound for any job with as many of them, and gains most near its own.
    A `projection` keeps only its directions, and projects each job's own payoff on them.
    """

    type: ClassVar[str] = "learned"

    model: Annotated[Model, PlainValidator(Model.build)]
    product: Annotated[Product, PlainValidator(Product.build)]
    fit: Annotated[Fit, PlainValidator(Fit.build)] = Ridge()
    paths: Annotated[int | None, PlainValidator(optional(whole(2, MAX_TRAINING_PATHS)))] = None
    steps: Annotated[int | None, PlainValidator(optional(whole(1, MAX_STEPS)))] = None
    seed: Annotated[int, PlainValidator(whole(0, 2**64))] = 0

    def validate_together(self) -> None:
        if self._problem.certain:
            raise InputError("has a known price, so there is nothing to learn", "product")
        try:
            self.fit.check(self._problem)
        except InputError as error:
            raise error.inside("fit") from None

    @property
    def label(self) -> str:
        return f"learned({self.fit.label})"

    @property
    def mean(self) -> float:
        """The control's mean: a rough price, with no simulation to correct it."""
        return float(self._control.mean)

    @property
    def directions(self) -> Array:
        """The combinations of the normals that the control depends on, as (direction, normal)."""
        found = [part.directions for _, part in self._control.parts if hasattr(part, "directions")]
        if not found:
            raise InputError(f"{self.fit.label} learns none; ridge, projection and projection_net do", "directions")
        return np.vstack(found)

    def __call__(self, normals: Any) -> Array:
        """The control's values at normals of (path, normal)."""
        z = np.asarray(normals, dtype=float)
        if z.ndim != 2 or z.shape[1] != self._problem.dim or not len(z):
            raise InputError(f"must have the shape (paths, {self._problem.dim}), not {z.shape}", "normals")
        return self._control(z.T)

    @property
    def under_importance(self) -> Training:
        return "shifted"

    def check(self, integrand: Integrand) -> None:
        if integrand.dim != self._problem.dim and not integrand.certain:
            raise InputError(
                f"was learned on {self._problem.dim:,} normals a path, and this job has {integrand.dim:,}; "
                "give both the same steps and fixings"
            )
        if isinstance(self.fit, Projection):
            self.fit.check(integrand)

    def prepare(self) -> None:
        _ = self._control

    def training_paths(self, dim: int) -> int:
        return self._reprojection.training_paths(dim) if isinstance(self.fit, Projection) else 2

    def train(self, sample: Sample) -> Integrand:
        return self._reprojection.train(sample) if isinstance(self.fit, Projection) else self._control

    def __getstate__(self) -> dict[Any, Any]:
        return super().__getstate__() | {"format_version": FORMAT_VERSION}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        if (version := state.get("format_version", 1)) > FORMAT_VERSION:
            raise InputError(f"this control has format version {version}, and this daskmc reads up to {FORMAT_VERSION}")
        super().__setstate__(state)
        control = vars(self).get("_control")
        if version == 1 and control and any(isinstance(part, HedgeControl) for _, part in control.parts):
            # Such a hedge did not read the graph. It is learned again on first use, from the same job and seed.
            del vars(self)["_control"]

    @cached_property
    def _reprojection(self) -> Projection:
        return Projection().replace(directions=self.directions)

    @cached_property
    def _problem(self) -> Problem:
        return Problem.of(self.model, self.product, self.steps)

    @cached_property
    def _control(self) -> Integrand:
        self.fit.prepare()
        return scheduling.run_tasks("learn", [self._learn])[0]

    def _learn(self) -> Integrand:
        problem, stream = self._problem, Stream(self.seed, "learn")
        paths = self.paths or self.fit.training_paths(problem.dim)
        source = Source(PseudoDraws(stream, problem.dim), [(0, paths)], [(problem, problem)])
        try:
            return self.fit.train(source.sample(0, stream.child("fit")))
        except NoFit as reason:
            raise RunError(f"nothing was learned: {reason}") from None
