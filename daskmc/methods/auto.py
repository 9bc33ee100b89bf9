"""The default method."""

from collections.abc import Sequence
from functools import partial
from typing import ClassVar

from pydantic import StrictBool

from daskmc.core.streams import Stream
from daskmc.engine import scheduling
from daskmc.engine.integrands import Integrand
from daskmc.engine.plans import Plan
from daskmc.methods.base import Averaging


class Auto(Averaging):
    """Chooses its own variance reduction from a bounded pilot run. The result's `method` says what it chose.

    It weighs variance against counted work, never the clock, so a seed gives one answer. With `limit_controls`
    off, it uses no control whose mean is the continuous-time model's, and so prices just what the scheme simulates.
    """

    type: ClassVar[str] = "auto"
    extrapolates: ClassVar[bool] = True

    limit_controls: StrictBool = True

    def plan(self, integrands: Sequence[Integrand], paths: int, stream: Stream) -> list[Plan]:
        from daskmc.methods.pilot.planner import make_plan

        pilots = [partial(make_plan, each, paths, stream, self.limit_controls) for each in integrands]
        return scheduling.run_tasks("pilot", pilots)
