"""The table in which methods enter themselves.

A method is a function of a `Problem`. Its other arguments are its parameters: their annotations give the type,
the range and the help text, and their defaults are the defaults.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from pulsetrain_errors import InputError
from pulsetrain_workbench.problem import Recovery
from pulsetrain_workbench.sensing import SENSINGS

SPARSE = "few coefficients in this transform are large"
Kind = Literal["signal", "image", "channels"]
Iterations = Annotated[int, Field(ge=1, le=100_000, description="The most iterations to run")]
ANY_SENSING = tuple(SENSINGS)
IMAGE_SENSING = tuple(name for name in SENSINGS if name != "pulse-train")
CHANNEL_SENSING = ("samples", "gaussian", "bernoulli")
STRICT = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

_Function = TypeVar("_Function", bound=Callable[..., Recovery])
_Model = TypeVar("_Model", bound=BaseModel)


def validated(model: type[_Model], values: Mapping[str, Any], owner: str = "") -> _Model:
    """The model, or an InputError of one line."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(map(str, first["loc"][:1]))
        if first["type"] == "extra_forbidden":
            known = ", ".join(model.model_fields) or "none"
            raise InputError(f"{owner or 'this'} has no parameter {name!r}; it takes {known}") from None
        rule = first["msg"].removeprefix("Input ").removeprefix("Value error, ")
        raise InputError(f"{name} {rule}, not {first['input']!r:.40}") from None


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    kind: Kind
    function: Callable[..., Recovery]
    parameters: type[BaseModel]
    transforms: tuple[str, ...]  # the default first; empty if it uses none
    sensings: tuple[str, ...]  # the default first; empty if it measures in its own way
    own_sensing: str
    swept: bool
    assumes: str  # why it may do no better than least squares; empty for that baseline

    @property
    def summary(self) -> str:
        return " ".join((inspect.getdoc(self.function) or "").split("\n\n")[0].split())

    def describe(self) -> dict[str, Any]:
        parameters = []
        for name, schema in self.parameters.model_json_schema()["properties"].items():
            schema = {**schema.get("anyOf", [{}])[0], **schema}
            parameters.append(
                {
                    "name": name,
                    "type": schema["type"],
                    "default": schema["default"],
                    "help": schema.get("description", ""),
                    "choices": schema.get("enum"),
                    "minimum": schema.get("minimum", schema.get("exclusiveMinimum")),
                    "maximum": schema.get("maximum", schema.get("exclusiveMaximum")),
                }
            )
        fields = ("name", "title", "kind", "summary", "transforms", "sensings", "own_sensing")
        return {**{field: getattr(self, field) for field in fields}, "parameters": parameters}


METHODS: dict[tuple[Kind, str], Method] = {}


def method(
    name: str,
    title: str,
    kind: Kind = "signal",
    *,
    transforms: Sequence[str] = (),
    sensing: Sequence[str] | str = ANY_SENSING,
    swept: bool = True,
    assumes: str = "the input has the structure that it favours",
) -> Callable[[_Function], _Function]:
    """Register a method. `sensing` lists the Φ that it accepts, or is the name of one that it builds itself."""

    def register(function: _Function) -> _Function:
        _, *arguments = inspect.signature(function).parameters.values()
        fields: dict[str, Any] = {each.name: (each.annotation, each.default) for each in arguments}
        model = create_model(name, __config__=STRICT, **fields)
        sensings, own = ((), sensing) if isinstance(sensing, str) else (tuple(sensing), "")
        METHODS[kind, name] = Method(
            name, title, kind, function, model, tuple(transforms), sensings, own, swept, assumes
        )
        return function

    return register
