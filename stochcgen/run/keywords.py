"""Declare options once, as the fields of a pydantic model, and let functions take them as keyword arguments.

`takes` shows a model's fields in a function's signature. The command line reads that signature in its turn, so a new
field reaches every study and every command with no further change.
"""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, ParamSpec, Self, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from stochcgen.base.errors import InputError, Problem, suggestion

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def option(default: Any, meaning: str, *, metavar: str | None = None, python_only: bool = False, **limits: Any) -> Any:
    """Declare a field of an `OptionModel`.

    `meaning` is shown by --help and in error messages, and `metavar` stands for the value in --help. An option is
    `python_only` if its value cannot be typed on a command line. `limits` are pydantic's, such as `ge=0`.
    """
    for_command_line: dict[str, Any] = {"metavar": metavar, "python_only": python_only}
    return Field(default, description=meaning, json_schema_extra=for_command_line, **limits)


def choices_of(annotation: Any) -> tuple[str, ...]:
    """The words that a type allows, if it is a Literal or a union that holds one."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(word for member in get_args(annotation) for word in choices_of(member))


class OptionModel(BaseModel):
    """A frozen set of options. Bad values raise one InputError, which lists them all."""

    # The validator is built at its first use, which spares the commands that never use it.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, **given: Any) -> None:
        try:
            super().__init__(**given)
        except ValidationError as error:
            raise InputError(self._problems(error)) from None

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Check values whose names and types are not yet known to be right."""
        return cls(**given)

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> Self:
        """Pick this model's options out of keyword arguments that also hold another model's."""
        return cls(**{name: value for name, value in keywords.items() if name in cls.model_fields})

    def changed(self, **changes: Any) -> Self:
        """A checked copy with these options changed."""
        return self.parse(vars(self) | changes)

    @classmethod
    def _problems(cls, error: ValidationError) -> list[Problem]:
        """One problem for each bad option. Pydantic reports a fault for each member of a union; the first will do."""
        problems: dict[str, Problem] = {}
        for fault in error.errors():
            name = str(fault["loc"][0])
            problems.setdefault(name, Problem(cls._message(name, fault)))
        return list(problems.values())

    @classmethod
    def _message(cls, name: str, fault: Mapping[str, Any]) -> str:
        if name not in cls.model_fields:
            return _unknown_option(name, cls.model_fields)
        field = cls.model_fields[name]
        value = fault["input"]
        if fault["type"] == "literal_error":
            choices = choices_of(field.annotation)
            return f"{name} must be one of {', '.join(choices)}, not {value!r}{suggestion(str(value), choices)}"
        requirement = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
        meaning = str(field.description).removesuffix(".")
        return f"{name} {requirement}, not {value!r} ({meaning[0].lower()}{meaning[1:]})"


def takes(
    *models: type[OptionModel], without: Collection[str] = ()
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Say that a function's `**keywords` are the fields of these models, less those that it goes `without`.

    The fields then appear in its signature, and any other keyword is refused. A parameter that the function names
    itself takes the place of the field of that name.
    """

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        parameters = named_parameters(function)
        fields = {name: field for model in models for name, field in model.model_fields.items()}
        for name, field in fields.items():
            if name not in parameters and name not in without:
                parameters[name] = keyword_parameter(name, field.annotation, field.default)

        @functools.wraps(function)
        def checked(*positional: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            for name in keywords:
                if name in without:
                    raise InputError(f"{function.__name__} does not take the option {name!r}")
                if name not in parameters:
                    raise InputError(_unknown_option(name, parameters))
            return function(*positional, **keywords)

        show_parameters(checked, parameters.values())
        return checked

    return decorate


def keyword_parameter(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)


def named_parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """All of a function's parameters but its `**keywords`."""
    parameters = inspect.signature(function).parameters
    return {name: parameter for name, parameter in parameters.items() if parameter.kind != parameter.VAR_KEYWORD}


def show_parameters(function: Any, parameters: Collection[inspect.Parameter]) -> None:
    """Make these the parameters that `inspect.signature` finds, and so those that `help` and Typer show."""
    function.__signature__ = inspect.signature(function).replace(parameters=list(parameters))


def _unknown_option(name: str, known: Collection[str]) -> str:
    return f"unknown option {name!r}{suggestion(name, known)}"
