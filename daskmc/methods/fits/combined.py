"""Several fits, one after another."""

from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator

from daskmc.core.errors import InputError
from daskmc.core.fields import is_list
from daskmc.engine.integrands import Combination, Integrand
from daskmc.methods.fits.base import Fit, NoFit, Training
from daskmc.methods.fits.sample import Sample

_MOST_FITS = 8


def _fits(given: Any) -> tuple[Fit, ...]:
    if not is_list(given) or not 1 <= len(given) <= _MOST_FITS:
        raise InputError(f"must be a list of 1 to {_MOST_FITS} fits")
    if any(map(is_list, given)):
        raise InputError("must be one list of fits, with no list inside it")
    return tuple(map(Fit.build, given))


class Combined(Fit):
    """The sum of some `fits`, each of what those before it leave. A list of fits is short for it."""

    type: ClassVar[str] = "combined"

    fits: Annotated[tuple[Fit, ...], PlainValidator(_fits)]

    @property
    def label(self) -> str:
        return f"[{', '.join(fit.label for fit in self.fits)}]"

    @property
    def under_importance(self) -> Training:
        wanted = {fit.under_importance for fit in self.fits}
        return wanted.pop() if len(wanted) == 1 else "plain" if "plain" in wanted else "shifted"

    def check(self, integrand: Integrand) -> None:
        for fit in self.fits:
            fit.check(integrand)

    def prepare(self) -> None:
        for fit in self.fits:
            fit.prepare()

    def coupling_terms(self, paths: int) -> int:
        return sum(fit.coupling_terms(paths) for fit in self.fits)

    def training_paths(self, dim: int) -> int:
        return max(fit.training_paths(dim) for fit in self.fits)

    def train(self, sample: Sample) -> Integrand:
        controls: list[Integrand] = []
        reasons = []
        for index, fit in enumerate(self.fits, start=1):
            try:
                controls.append(fit.train(sample))
            except NoFit as reason:
                reasons.append(str(reason))
                continue
            if index < len(self.fits):
                sample = sample.less(controls[-1])
        if not controls:
            raise NoFit(reasons[0])
        return Combination((1.0, control) for control in controls)
