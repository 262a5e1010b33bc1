"""Errors beside their fields, with nothing typed lost. The form macros read what is kept here."""

from collections.abc import Callable
from typing import TypeVar

from flask import g, request
from pydantic import BaseModel, ValidationError

from app.errors import UserError
from app.web.errors import status_of
from app.web.problems import Problem

Model = TypeVar("Model", bound=BaseModel)

FORM_ERRORS = (UserError, ValidationError)


def parse_form(model: type[Model]) -> Model:
    """The posted form as `model`. A field left empty takes its default."""
    posted = {name: value for name, value in request.form.items() if value.strip()}
    posted.pop("csrf_token", None)
    return model.model_validate(posted)


def show_errors(error: UserError | ValidationError, page: Callable[[], str]) -> tuple[str, int]:
    """The answer to a refused form: its page again, with the errors in place."""
    g.form_errors = {item.field: item.message for item in reversed(Problem.of(error).errors)}
    return page(), status_of(error)


def typed(name: str, stored: object) -> str:
    if "form_errors" in g and name in request.values:
        return request.values[name]
    return "" if stored is None else str(stored)


def ticked(name: str, value: object, stored: object) -> bool:
    return str(value) in request.values.getlist(name) if "form_errors" in g else bool(stored)


def take_error(name: str) -> str | None:
    message: str | None = g.get("form_errors", {}).pop(name, None)
    return message


def take_other_errors(action: str | None) -> list[str]:
    """The errors that no field of the posted form has shown."""
    if action and action.partition("?")[0] != request.path:
        return []
    return [message for name in list(g.get("form_errors", {})) if (message := take_error(name))]
