"""A job's `greeks` table."""

from typing import Annotated, Any, Literal

from pydantic import PlainValidator, StrictBool

from daskmc.core.errors import InputError, suggest
from daskmc.core.fields import is_list, list_of, number
from daskmc.core.spec import Spec

USUAL = ("delta", "gamma", "vega", "rho", "theta")
KNOWN = (*USUAL, "decay", "cross_gamma", "vanna", "volga")

Estimator = Literal["auto", "adjoint", "finite_difference", "pathwise", "likelihood_ratio"]


def _word(value: Any) -> str:
    if not isinstance(value, str):
        raise InputError("must be a name")
    return value


def _words(given: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(list_of(_word)(given if is_list(given) else [given])))


def _names(given: Any) -> tuple[str, ...]:
    names = _words(given)
    for name in names:
        if name not in KNOWN:
            raise InputError(f"{name!r} is no Greek (a key of the model goes in parameters); {suggest(name, KNOWN)}")
    return names


def _keys(given: Any) -> tuple[str, ...]:
    return _words([key.removeprefix("model.") for key in _words(given)])


class GreekOptions(Spec):
    """Which Greeks, which of the model's `parameters` besides, and how.

    `buckets` asks for each number of a curve or a surface apart. `bump` scales the finite differences.
    """

    names: Annotated[tuple[str, ...], PlainValidator(_names)] = USUAL
    parameters: Annotated[tuple[str, ...], PlainValidator(_keys)] = ()
    buckets: StrictBool = False
    estimator: Estimator = "auto"
    bump: Annotated[float, PlainValidator(number(0.01, 2))] = 1.0

    def validate_together(self) -> None:
        if not (self.names or self.parameters or self.buckets):
            raise InputError("must not be empty, unless there are parameters", "names", self.names)
