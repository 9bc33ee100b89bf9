"""Lets a sweep's cells mix built-in products and term sheets, whose terms go by their bare names."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from daskmc.contracts import sheets
from daskmc.contracts.products.contract import Contract
from daskmc.core.errors import InputError
from daskmc.core.user_functions import UserFunction, is_qualified_name, modules_beside
from daskmc.jobs.job import JobSpec, keys_of

TYPE, FUNCTION, TERMS = "product.type", "product.function", "product.terms"
STOCK = "stock"
# A share is worth what a forward that ends today with a strike of 0 is.
_AS_A_FORWARD = {"type": "forward", "strike": 0, "maturity": 0}
_CONTRACTS_OWN = ("type", *Contract.model_fields)


def bare(key: str) -> str:
    """`product.terms.coupon` as `product.coupon`."""
    return key.replace(f"{TERMS}.", "product.", 1)


class Terms:
    def __init__(self, job: JobSpec) -> None:
        self._job = job
        self._own: Mapping[str, Any] = job.product.terms if isinstance(job.product, Contract) else {}
        self._signatures: dict[Any, tuple[dict[str, str], bool]] = {}
        self._keys: dict[str, set[str]] = {}

    def known_keys(self, kinds: Iterable[Any], functions: Iterable[Any]) -> set[str]:
        """Those that the job's sheet, and the sheets among these types and functions, add to the products' own."""
        named = [*functions, *filter(self.is_a_sheet, kinds)]
        named += [self._job.product.function] if isinstance(self._job.product, Contract) else []
        names = {*self._own, *(name for function in named for name in self._signature(function)[0])}
        return {f"product.{name.casefold()}" for name in (*names, *Contract.model_fields)} if named else set()

    def is_a_sheet(self, kind: Any) -> bool:
        """Whether what is given as a product's type is rather the name of a sheet."""
        return isinstance(kind, str) and (kind in sheets.__all__ or is_qualified_name(kind)) and not self._keys_of(kind)

    def sheet_of(self, values: Mapping[str, Any]) -> Any:
        """The function of the cell that sets these keys, if it is a term sheet."""
        product, kind, function = self._job.product, values.get(TYPE), values.get(FUNCTION)
        if self.is_a_sheet(kind):
            return function or kind
        if "product" in values or kind not in (None, Contract.type):
            return None
        if isinstance(product, Contract):
            return function or product.function
        return function if kind or "function" not in type(product).model_fields else None

    def inherited(self, values: Mapping[str, Any], key: str, usual: Any) -> Any:
        """What the cell that sets these keys has for one that it leaves empty, and that is `usual` in the job."""
        if not key.startswith("product."):
            return usual
        name = bare(key).split(".")[1]
        if (function := self.sheet_of(values)) is None:
            return usual if TYPE not in values or name in self._keys_of(values[TYPE]) else None
        if name in _CONTRACTS_OWN:
            return {TYPE: Contract.type, FUNCTION: function}.get(key, usual)
        return self._own.get(self._signature(function)[0].get(name, ""))

    def routed(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """A cell's keys as its job takes them. A sheet gets those of the job's terms that it has, and no others."""
        if values.get(TYPE) == STOCK:
            return {key: value for key, value in values.items() if key != TYPE} | {"product": _AS_A_FORWARD}
        if (function := self.sheet_of(values)) is None:
            return dict(values)
        if self.is_a_sheet(values.get(TYPE)) and function != values[TYPE]:
            raise InputError(f"is not the sheet that the product's type names, {values[TYPE]}", FUNCTION, function)
        names, takes_any = self._signature(function)
        names = {name.casefold(): name for name in self._own} | names if takes_any else names
        routed: dict[str, Any] = {}
        for key, value in values.items():
            name, dot, rest = bare(key).removeprefix("product.").partition(".")
            is_a_term = key != bare(key) or (key.startswith("product.") and name not in _CONTRACTS_OWN)
            target = f"{TERMS}.{names.get(name.casefold(), name)}{dot}{rest}" if is_a_term else key
            if target in routed:
                raise InputError("is given twice, with and without `terms.`", target, value)
            # pandas saves a count as 12.0 in a column that has empty cells, and a sheet may loop over it.
            is_whole = is_a_term and isinstance(value, float) and value.is_integer() and abs(value) < 2**31
            routed[target] = int(value) if is_whole else value
        dropped = [] if TERMS in values else [name for name in self._own if name not in names.values()]
        return {f"{TERMS}.{name}": None for name in dropped} | routed | {TYPE: Contract.type, FUNCTION: function}

    def _keys_of(self, kind: Any) -> set[str]:
        if str(kind) not in self._keys:
            self._keys[str(kind)] = keys_of("product", kind, self._job.folder)
        return self._keys[str(kind)]

    def _signature(self, function: Any) -> tuple[dict[str, str], bool]:
        """Its terms by their names in lower case, and whether it takes others. A bad one is reported with its cell."""
        key = function if isinstance(function, str) else id(function)
        if key not in self._signatures:
            try:
                with modules_beside(self._job.folder):
                    is_ready_made = isinstance(function, str) and function in sheets.__all__
                    found = UserFunction.build(getattr(sheets, function) if is_ready_made else function)
                terms = list(inspect.signature(found.function).parameters.values())[1:]
            except (TypeError, ValueError):
                self._signatures[key] = {}, True
            else:
                named = [each.name for each in terms if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
                takes_any = any(each.kind is each.VAR_KEYWORD for each in terms)
                self._signatures[key] = {name.casefold(): name for name in named}, takes_any
        return self._signatures[key]
