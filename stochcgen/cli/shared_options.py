"""Give a command the options of the function that it calls, as `Options` and `Distribution` declare them."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic.fields import FieldInfo
from typer import Option

from stochcgen import ErrorModel, InputError
from stochcgen.run.keywords import choices_of, keyword_parameter, named_parameters, show_parameters
from stochcgen.run.options import Options
from stochcgen.study.draws import Distribution

Command = Callable[..., None]

_ERROR_MODEL_HELP = {
    "std": "the standard deviation of the wind's forecast errors, as a share of capacity",
    "autocorrelation": "the correlation of errors that are an hour apart",
    "farm_correlation": "the correlation between the errors of two wind profiles",
    "load_std": "the standard deviation of power demand, as a share of its forecast",
    "gas_load_std": "the standard deviation of gas demand, as a share of its forecast",
    "demand_correlation": "the correlation between the errors of power demand and of gas demand",
    "wind_correlation": "the correlation between the errors of demand and of the wind",
}


@dataclass(frozen=True)
class Spelling:
    """How one keyword argument is typed: the command's parameters for it, and what makes its value from theirs."""

    parameters: list[inspect.Parameter]
    to_value: Callable[..., Any] = lambda typed: typed


def with_options_of(function: Callable[..., Any]) -> Callable[[Command], Command]:
    """Add to a command each shared option that `function` takes, unless the command names that option itself.

    The command receives them in its `**keywords`, ready to be passed on to `function`.
    """

    def decorate(command: Command) -> Command:
        declared = named_parameters(command)
        wanted = named_parameters(function).keys() - declared.keys()
        spellings = {name: spelling for name, spelling in _SPELLINGS.items() if name in wanted}

        @functools.wraps(command)
        def with_keywords(**typed: Any) -> None:
            keywords = {name: typed[name] for name in declared}
            for name, spelling in spellings.items():
                values = [typed[parameter.name] for parameter in spelling.parameters]
                keywords[name] = spelling.to_value(*values)
            command(**keywords)

        added = [parameter for spelling in spellings.values() for parameter in spelling.parameters]
        show_parameters(with_keywords, [*declared.values(), *added])
        return with_keywords

    return decorate


def _parameter(name: str, kind: Any, default: Any, *flags: str, **settings: Any) -> inspect.Parameter:
    return keyword_parameter(name, Annotated[kind, Option(*flags, **settings)], default)


def _plain_spelling(name: str, field: FieldInfo, metavar: str | None) -> Spelling:
    """A number or a word. Typer only converts it, and the model checks it, so a mistyped word gets a suggestion."""
    members = get_args(field.annotation) or (field.annotation,)
    kind: Any = next((number for number in (int, float) if number in members), str)
    if field.default is None:
        kind = kind | None
    meaning = str(field.description)
    choices = choices_of(field.annotation)
    if choices:
        meaning += f" One of {', '.join(choices)}."
    return Spelling([_parameter(name, kind, field.default, help=meaning, metavar=metavar)])


def _ipopt_options(pairs: list[str] | None) -> dict[str, str | int | float]:
    options = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"--ipopt-option takes KEY=VALUE, such as linear_solver=spral, not {pair!r}")
        options[name.strip()] = _number_or_text(value)
    return options


def _number_or_text(text: str) -> str | int | float:
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return text.strip()


def _error_model_spelling() -> Spelling:
    """Each field of ErrorModel is an option. If none is given there is no model, so that a history may stand in."""
    defaults = {name: field.default for name, field in ErrorModel.model_fields.items()}
    parameters = []
    for name, default in defaults.items():
        meaning = (
            f"Without a history, {_ERROR_MODEL_HELP[name]}. By default as the case was drawn, or else {default:g}."
        )
        parameters.append(_parameter(name, float | None, None, help=meaning))

    def to_error_model(*values: float | None) -> ErrorModel | None:
        stated = {name: value for name, value in zip(defaults, values, strict=True) if value is not None}
        return ErrorModel(**stated) if stated else None

    return Spelling(parameters, to_error_model)


def _all_spellings() -> dict[str, Spelling]:
    """The spelling of every shared option by its keyword, in the order that --help lists them."""
    fields = Distribution.model_fields | Options.model_fields
    spellings = {}
    for name, field in fields.items():
        extra: Any = field.json_schema_extra
        if not extra["python_only"]:
            spellings[name] = _plain_spelling(name, field, extra["metavar"])

    # These are not typed as one number or word.
    meaning = {name: field.description for name, field in fields.items()}
    history = _parameter("history", Path | None, None, metavar="CSV", help=meaning["history"])
    day_first = _parameter("day_first", bool | None, None, "--day-first/--month-first", help=meaning["day_first"])
    outage = _repeated("outage", "TERMINAL:PROBABILITY[:SHARE_LEFT]", meaning["outages"])
    ipopt_option = _repeated("ipopt_option", "KEY=VALUE", meaning["ipopt_options"])
    spellings["history"] = Spelling([history])
    spellings["day_first"] = Spelling([day_first])
    spellings["error_model"] = _error_model_spelling()
    spellings["outages"] = Spelling([outage], lambda typed: tuple(typed or ()))
    spellings["ipopt_options"] = Spelling([ipopt_option], _ipopt_options)

    # These say what to do with the output folder, and so are no options of a run.
    spellings["resume"] = _switch("resume", "Go on from the checkpoint in the output folder.")
    spellings["overwrite"] = _switch("overwrite", "Replace what an earlier run wrote there.")
    return spellings


def _repeated(name: str, metavar: str, meaning: str | None) -> inspect.Parameter:
    return _parameter(name, list[str] | None, None, metavar=metavar, help=f"{meaning} May be repeated.")


def _switch(name: str, meaning: str) -> Spelling:
    return Spelling([_parameter(name, bool, False, f"--{name}", help=meaning)])


_SPELLINGS = _all_spellings()
