"""Builds option types from what a user gave, with errors in the user's terms."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from harken.api.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def validated(
    kind: type[Model], values: Mapping[str, object], label: Callable[[list[str]], str] = ".".join
) -> Model:
    """Build a `kind`, or raise an `InputError` that names each bad field as `label(its path)`."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        raise explained(error, label) from None


def explained(error: ValidationError, label: Callable[[list[str]], str]) -> InputError:
    problems = [
        f"{label([str(part) for part in problem['loc']])}: {problem['msg']}"
        if problem["loc"]
        else problem["msg"].removeprefix("Value error, ")
        for problem in error.errors()
    ]
    return InputError("; ".join(problems))
