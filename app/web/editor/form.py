"""Applies a posted form to a draft. An unreadable field keeps its value, and gets an error."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError
from werkzeug.datastructures import MultiDict

from app.campaigns.schemas import Draft
from app.errors import InputError
from app.tabular.numbers import parse_amount, parse_count
from app.web.errors import Problem

TIME_UNITS = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


def in_largest_unit(seconds: int) -> tuple[int, str]:
    """A time as a whole number of one of `TIME_UNITS`."""
    return next((seconds // size, name) for name, size in TIME_UNITS.items() if seconds % size == 0)


@dataclass(frozen=True)
class View:
    """What a step shows. Errors about the `unwritten` fields wait until the person goes on."""

    context: dict[str, object]
    errors: list[InputError]
    unwritten: set[str] = field(default_factory=set)
    is_counting: bool = False


class Posted:
    """A draft being changed by a form. Fields are named by their dotted path, as errors are."""

    def __init__(self, form: MultiDict[str, str], draft: Draft) -> None:
        self.form = form
        self.draft = draft
        self.errors: dict[str, str] = {}
        self.action, _, self.target = form.get("action", "").partition(":")
        # Rows were added or removed, so what was typed no longer lines up with them.
        self.is_reshaped = False
        # What the action did, and its tone. It is said only once the draft is saved.
        self.notices: list[tuple[str, str]] = []

    def typed(self, name: str) -> str:
        return self.form.get(name, "").strip()

    def rows(self, name: str, part: str) -> range:
        """The positions for which the form has `name.N.part`."""
        count = 0
        while f"{name}.{count}.{part}" in self.form:
            count += 1
        return range(count)

    def put(self, path: str, value: object, blame: str | None = None) -> None:
        data = self.draft.model_dump()
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
        holder: Any = data
        for parent in parents:
            holder = holder[parent]
        if holder[last] == value:
            return
        holder[last] = value
        try:
            self.draft = Draft.model_validate(data)
        except ValidationError as error:
            problem = Problem.of(error)
            self.errors[blame or problem.field or path] = problem.message

    def text(self, *paths: str) -> None:
        for path in paths:
            if path in self.form:
                self.put(path, self.form[path].replace("\r\n", "\n"))

    def amount(self, name: str, *, in_percent: bool = False) -> float | None:
        """Parses an amount. Returns None if it is empty, or unreadable and so put in `errors`."""
        text = self.typed(name)
        number = parse_amount(text.removesuffix("%"))
        if text and number is None:
            self.errors[name] = "This should be a number."
        is_share = in_percent or text.endswith("%")
        return number / 100 if is_share and number is not None else number

    def number(self, path: str, empty: float | None = None, *, in_percent: bool = False) -> None:
        number = self.amount(path, in_percent=in_percent)
        if path not in self.errors:
            self.put(path, empty if number is None else number)

    def count(self, path: str) -> None:
        text = self.typed(path)
        number = parse_count(text)
        if text and number is None:
            self.errors[path] = "This should be a whole number."
        else:
            self.put(path, number)
