"""An asset that is quoted in another currency, and pays in ours one for one."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from daskmc.core.errors import InputError
from daskmc.core.fields import CorrelationPerAsset, NonNegativePerAsset, number, optional
from daskmc.core.spec import Spec
from daskmc.market import curves


class Quanto(Spec):
    """`rate` is that currency's, `vol` is that of its price in ours, and `correlation` is between that and the asset.

    Each is one value for all assets, or one for each.
    """

    rate: Annotated[Any, PlainValidator(optional(curves.per_asset(curves.term(number()))))] = None
    vol: NonNegativePerAsset
    correlation: CorrelationPerAsset

    @classmethod
    def build(cls, given: Any) -> "Quanto | None":
        if given is None or isinstance(given, Quanto):
            return given
        if not isinstance(given, Mapping):
            raise InputError("must be a table of rate, vol and correlation")
        return cls(**{str(key): value for key, value in given.items()})


OptionalQuanto = Annotated[Quanto | None, PlainValidator(Quanto.build)]
