"""The base of everything that a user configures: immutable, checked when built, and picklable."""

import importlib
import importlib.util
import inspect
import pkgutil
from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from daskmc.core.errors import NO_VALUE, InputError, suggest
from daskmc.core.user_functions import UserFunction


class Spec(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        for key in values.keys() - type(self).model_fields.keys():
            raise InputError(f"unknown key; {suggest(key, type(self).model_fields)}", key, values[key])
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _explain(error) from None
        self.validate_together()

    def validate_together(self) -> None:
        """Raise `InputError` if fields that are each valid do not fit together."""

    def cautions(self) -> list[str]:
        """Warnings about input that is valid but probably not meant."""
        return []

    def given(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        values = {name: (getattr(self, name), field) for name, field in type(self).model_fields.items()}
        return {name: value for name, (value, field) in values.items() if value != field.default}

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        return type(self)(**{**self.given(), **changes})

    def as_table(self) -> dict[str, Any]:
        """A table that builds it again. Nested choices and functions stay objects."""
        return self.given()

    def to_dict(self) -> dict[str, Any]:
        """Its table in a job file."""
        return {name: _plain(value) for name, value in self.as_table().items()}

    def __repr_args__(self) -> Any:
        return self.given().items()

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the keys that have been added since."""
        fields = type(self).model_fields.items()
        defaults = {
            name: field.get_default(call_default_factory=True) for name, field in fields if not field.is_required()
        }
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    def __str__(self) -> str:
        return repr(self)


_KINDS: dict[str, dict[str, Any]] = {}


class Choice(Spec):
    """One of a family, such as the models, that a job file picks by `type`.

    A family names the package of its built-in kinds. Any subclass that sets `type` joins it.
    """

    family: ClassVar[str]
    type: ClassVar[str] = ""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__dict__.get("type"):
            _KINDS.setdefault(cls.family, {})[cls.type] = cls

    @classmethod
    def kinds(cls) -> dict[str, Any]:
        for module in pkgutil.iter_modules(importlib.import_module(cls.family).__path__):
            importlib.import_module(f"{cls.family}.{module.name}")
        return dict(_KINDS[cls.family])

    @classmethod
    def build(cls, given: Any) -> Self:
        """From an instance, a type's name, or a table with a `type`."""
        if isinstance(given, cls):
            return given
        if isinstance(given, str):
            return cls._kind(given, "")()
        if not isinstance(given, Mapping):
            raise InputError(f"must be a {cls.__name__.lower()}, its name or its table", value=given)
        if "type" not in given:
            raise InputError(f"is missing; choose from {', '.join(sorted(cls.kinds()))}", "type")
        options = {str(key): value for key, value in given.items() if key != "type"}
        return cls._kind(given["type"], "type")(**options)

    @classmethod
    def _kind(cls, name: Any, field: str) -> Any:
        if inspect.isclass(name) and issubclass(name, cls):
            return name
        # Most kinds have a module of their own name, which spares importing the whole family.
        if str(name).isidentifier() and importlib.util.find_spec(f"{cls.family}.{name}"):
            importlib.import_module(f"{cls.family}.{name}")
        kind = _KINDS.get(cls.family, {}).get(str(name)) or cls.kinds().get(str(name))
        if kind is None:
            raise InputError(f"unknown {cls.__name__.lower()}; {suggest(name, cls.kinds())}", field, name)
        return kind

    def as_table(self) -> dict[str, Any]:
        return {"type": self.__class__, **self.given()}

    @property
    def kind(self) -> str:
        """Its own `type`, or the name of a subclass that only inherits one."""
        return _plain(self.__class__)

    @property
    def label(self) -> str:
        """A short name, with the options that are not the defaults: `polynomial(degree=4)`."""
        options = ", ".join(f"{name}={_label(value)}" for name, value in self.given().items())
        return (self.type or self.__class__.__name__) + (f"({options})" if options else "")


def holds_for(kind: type, member: str, basis: tuple[str, ...]) -> bool:
    """Whether a member was written with the class's `basis` members in view: beside them, or in a subclass."""
    for ancestor in kind.__mro__:
        if member in vars(ancestor):
            return True
        if not vars(ancestor).keys().isdisjoint(basis):
            break
    return False


def _label(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_label, value))}]" if len(value) <= 6 else "[…]"
    return value.label if isinstance(value, Choice) else str(value)


def _plain(value: Any) -> Any:
    if isinstance(value, Spec):
        return value.to_dict()
    if inspect.isclass(value):
        return vars(value).get("type") or value.__name__
    if isinstance(value, UserFunction):
        return value.name
    if hasattr(value, "to_plain"):
        return value.to_plain()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _explain(error: ValidationError) -> InputError:
    first = error.errors()[0]
    field = str(first["loc"][0]) if first["loc"] else ""
    if first["type"] == "missing":
        return InputError("is missing", field)
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InputError) and cause.field:
        return cause.inside(field)
    reason = str(cause or first["msg"].replace("Input should", "must"))
    return InputError(reason, field, first["input"] if field else NO_VALUE)
