"""A condition on a contact's field. `Condition.holds` is the rule.

An audience applies it to each distinct value of the field, so both databases give its answer. Only
the comparison of plain text is also written in SQL, where it takes one pass over a long list.
"""

import json
import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date
from functools import cache, cached_property, lru_cache
from typing import Any, Literal, Self

from dateutil.relativedelta import relativedelta
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator
from sqlalchemy import (
    ColumnElement,
    Connection,
    Function,
    LargeBinary,
    Select,
    Text,
    case,
    cast,
    func,
    literal_column,
    select,
)

from app import clock
from app.audience.contacts import BUILT_IN_FIELDS, field_name
from app.db.dialect import is_among, is_postgres, position
from app.db.tables.audience import contacts
from app.errors import InputError
from app.tabular.dates import DateOrder, find_date_order, parse_day, parse_moment
from app.tabular.numbers import DecimalMark, currency_in, find_decimal_mark, parse_amount
from app.tabular.words import SAME_LETTERS, fold
from app.validation import LongText, Name

Operator = Literal[
    "is",
    "is_not",
    "is_one_of",
    "has",
    "contains",
    "does_not_contain",
    "starts_with",
    "ends_with",
    "greater_than",
    "less_than",
    "within_last_days",
    "anniversary_within_days",
    "is_empty",
    "is_not_empty",
]
OPERATORS: dict[Operator, str] = {
    "is": "is",
    "is_not": "is not",
    "is_one_of": "is one of",
    "has": "has the tag",
    "contains": "contains",
    "does_not_contain": "does not contain",
    "starts_with": "starts with",
    "ends_with": "ends with",
    "greater_than": "is more than, or after",
    "less_than": "is less than, or before",
    "within_last_days": "is within the last (days)",
    "anniversary_within_days": "has its anniversary within (days)",
    "is_empty": "is empty",
    "is_not_empty": "is not empty",
}
MAX_DAYS = 36_500

_OPPOSITES = {"is_not": "is", "does_not_contain": "contains", "is_not_empty": "is_empty"}
_ORDERINGS = {"greater_than": operator.gt, "less_than": operator.lt}
_COUNT_DAYS = ("within_last_days", "anniversary_within_days")
# What may stand before and after the value.
_SURROUNDINGS = {"contains": ("%", "%"), "starts_with": ("", "%"), "ends_with": ("%", "")}
_ORDERS: tuple[DateOrder, ...] = ("day_first", "month_first")
_ITEM = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^,;|\n]*?))\s*(?:[,;|\n]|:::|$)""")
_TIME_OF_DAY = re.compile(r"(\d\d?)(:\d\d)(:\d\d)? ?([ap]m)?", re.IGNORECASE)
# A postcode, a phone number or an id that is too long for a float.
_CODE = re.compile(r"0\d|\+|\d{16}")


class FieldStyle:
    """How a field's other values write `1,250` and `03/04/2026`. They are read only if needed."""

    def __init__(
        self, values: Callable[[], Sequence[str]] = tuple, settled: dict[str, Any] | None = None
    ) -> None:
        self.values = cache(values)
        self._settled = {} if settled is None else settled

    @cached_property
    def mark(self) -> DecimalMark | None:
        if "mark" not in self._settled:
            has_comma = any("," in v for v in self.values())
            self._settled["mark"] = find_decimal_mark(self.values()) if has_comma else None
        mark: DecimalMark | None = self._settled["mark"]
        return mark

    @cached_property
    def order(self) -> DateOrder | None:
        if "order" not in self._settled:
            self._settled["order"] = find_date_order(map(_with_year, self.values()))
        order: DateOrder | None = self._settled["order"]
        return order

    def numbers(self, text: str) -> list[float]:
        """All that the text could mean. Unless the field says otherwise, 1.250 has decimals."""
        point = parse_amount(text, ".")
        comma = parse_amount(text, ",") if "," in text or "." in text else point
        if point is None or comma is None or point == comma:
            return [] if point is None else [point]
        if self.mark == ",":
            return [comma]
        return [point] if self.mark or "," not in text else [point, comma]

    def moments(self, text: str, *, with_time: bool = False) -> list[str]:
        """All that the text could mean."""
        if moment := _moment(text, None, with_time):
            return [moment]
        either = [_moment(text, order, with_time) for order in _ORDERS]
        if not all(either):
            return []
        return [either[_ORDERS.index(self.order)]] if self.order else either


class Condition(BaseModel):
    """Text is compared in any case, and numbers and dates by value. A missing field is empty."""

    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    field: Name
    operator: Operator = "is"
    value: LongText = Field("", description="For `is_one_of`: with commas, or as an array.")

    @field_validator("value", mode="before")
    @classmethod
    def _may_be_an_array(cls, value: object) -> object:
        return json.dumps(value, ensure_ascii=False) if isinstance(value, list) else value

    @model_validator(mode="after")
    def _can_be_compared(self) -> Self:
        value = self.value
        if self.operator in _ORDERINGS and _limit(value) == (None, ""):
            raise ValueError("compare with a number such as 12.5 or a date such as 2026-03-31")
        if self.operator in _COUNT_DAYS and not (value.isdecimal() and int(value) <= MAX_DAYS):
            raise ValueError(f"give a number of days from 0 to {MAX_DAYS:,}")
        if self.operator in ("has", "is_one_of") and not items_of(value):
            raise ValueError("give a value to look for")
        return self

    @property
    def field_key(self) -> str:
        plain = self.field.lower().replace(" ", "_")
        return plain if plain in BUILT_IN_FIELDS else field_name(self.field)

    @property
    def ambiguous_date(self) -> str | None:
        """One that is sought, and that could have the day or the month first."""
        return next((v for v in self._sought if len(FieldStyle().moments(v)) > 1), None)

    def holds(self, fields: Mapping[str, object]) -> bool:
        """For one contact, from their merge fields."""
        value = fields.get(self.field_key)
        is_met = self._rule(FieldStyle())("" if value is None else str(value))
        return bool(is_met) != (self.operator in _OPPOSITES)

    def as_sql(
        self,
        conn: Connection,
        among: ColumnElement[bool],
        only: ColumnElement[bool] | None = None,
        styles: dict[str, dict[str, Any]] | None = None,
    ) -> ColumnElement[bool]:
        """Holds only for the contacts that `among` picks, and `only` if it is given.

        `styles` keeps, by field, what `among` has settled, for later calls.
        """
        text, test = field_text(self.field_key), _OPPOSITES.get(self.operator, self.operator)
        met: ColumnElement[bool]
        if test == "is_empty":
            met = text == ""
        elif test in _SURROUNDINGS:
            before, after = _SURROUNDINGS[test]
            escaped = re.sub(r"[/%_]", r"/\g<0>", fold(self.value))
            met = folded(conn, text, self.value).like(before + escaped + after, escape="/")
        elif self._sought and not any(map(_has_value, self._sought)):
            met = folded(conn, text, "".join(self._sought)).in_(map(fold, self._sought))
        else:
            settled = None if styles is None else styles.setdefault(self.field_key, {})
            met = self._by_distinct_values(conn, text, among, only, settled)
        return ~met if self.operator in _OPPOSITES else met

    def _by_distinct_values(
        self,
        conn: Connection,
        text: ColumnElement[str],
        among: ColumnElement[bool],
        only: ColumnElement[bool] | None,
        settled: dict[str, Any] | None,
    ) -> ColumnElement[bool]:
        if self.operator in (*_ORDERINGS, *_COUNT_DAYS) and ":" not in self.value:
            # Minutes and seconds would make every value distinct.
            colon = position(conn, text, ":")
            text = case((colon > 0, func.substr(text, 1, colon, type_=Text) + "00"), else_=text)
        distinct = select(text).where(among).distinct()

        def read(query: Select[str]) -> list[str]:
            # In SQL, leaving out the empty would work out each text twice.
            return list(filter(None, conn.scalars(query)))

        style = FieldStyle(lambda: read(distinct), settled)
        values = style.values() if only is None else read(distinct.where(only))
        answers = list(map(self._rule(style), values))
        if values and only is None and set(answers) == {None}:
            raise InputError(
                f"No contact's “{self.field}” can be compared with “{self.value}”. "
                f"The field holds values such as “{values[0][:40]}”.",
                "conditions",
            )
        met = [value for value, answer in zip(values, answers, strict=True) if answer]
        return is_among(conn, text, met, indexed=False)

    @property
    def _sought(self) -> list[str]:
        if self.operator == "is_one_of":
            return items_of(self.value)
        return [self.value] if self.operator in ("is", "is_not") else []

    def _rule(self, style: FieldStyle) -> Callable[[str], bool | None]:
        """Before any negation. It gives None for a text that is not of the kind to compare."""
        value, today = self.value, clock.now().date()
        match _OPPOSITES.get(self.operator, self.operator):
            case "is" | "is_one_of":
                texts, valued = set(map(fold, self._sought)), list(filter(_has_value, self._sought))
                return lambda text: fold(text) in texts or any(_is(text, v, style) for v in valued)
            case "has":
                return lambda text: fold(value) in map(fold, [text, *items_of(text)])
            case "contains":
                return lambda text: fold(value) in fold(text)
            case "starts_with":
                return lambda text: fold(text).startswith(fold(value))
            case "ends_with":
                return lambda text: fold(text).endswith(fold(value))
            case "is_empty":
                return operator.not_
            case "within_last_days":
                return lambda text: _all(
                    0 <= (today - day).days <= int(value) for day in _days(text, style)
                )
            case "anniversary_within_days":
                return lambda text: _all(
                    _days_to_anniversary(day, today) <= int(value)
                    for day in _days(_with_year(text), style)
                )
        return lambda text: _compare(text, _ORDERINGS[self.operator], value, style)


def has_anniversary(
    conn: Connection, field: str, among: ColumnElement[bool], day: date
) -> ColumnElement[bool]:
    """Of the contacts that `among` picks: their date, in an earlier year, comes round on `day`."""
    text = field_text(Condition(field=field).field_key)
    style = FieldStyle(lambda: conn.scalars(select(text).where(among, text != "").distinct()).all())

    def is_due(value: str) -> bool | None:
        dates = _days(_with_year(value), style)
        return _all(each < day and not _days_to_anniversary(each, day) for each in dates)

    return is_among(conn, text, list(filter(is_due, style.values())), indexed=False)


def items_of(cell: str) -> list[str]:
    """The values of `vip, eu`, `vip|eu`, `"vip","eu"` or `["vip", "eu"]`."""
    if cell[:1] + cell[-1:] in ("[]", "{}"):
        with suppress(ValueError, RecursionError):
            if isinstance(items := json.loads(cell), list):
                return [str(item).strip() for item in items]
        cell = cell[1:-1]
    # One space for a run of them, which the pattern would go over again and again.
    return list(filter(None, map("".join, _ITEM.findall(re.sub(r"[^\S\n]+", " ", cell)))))


def field_text(name: str) -> ColumnElement[str]:
    if name in BUILT_IN_FIELDS:
        return contacts.c[name]
    return func.coalesce(contacts.c.fields[name].as_string(), "", type_=Text)


def folded(conn: Connection, text: ColumnElement[Any], sought: str) -> ColumnElement[str]:
    """`fold` in SQL, at least for the letters of `sought`. SQL itself lowers only ASCII."""
    if not is_postgres(conn):
        pooled: Any = conn.connection
        if "fold" not in pooled.info:
            pooled.info["fold"] = lru_cache(maxsize=4096)(fold)
            pooled.driver_connection.create_function("fold", 1, pooled.info["fold"])
        # Fields repeat, so the cache serves them. Addresses and names seldom do.
        is_ascii = func.length(cast(text, LargeBinary)) == func.length(text)
        by_python = func.fold(text, type_=Text)
        if isinstance(text, Function):
            return by_python
        return case((is_ascii, func.lower(text, type_=Text)), else_=by_python)
    letters = {*fold(sought), *"".join(SAME_LETTERS)}
    lowered = {c.upper(): c for c in sorted(letters) if c.upper().lower() == c}
    lowered |= {"İ": "i", "ẞ": "ß"}
    result = func.translate(
        func.normalize(text, literal_column("NFKC")), "".join(lowered), "".join(lowered.values())
    )
    for letter, same in SAME_LETTERS.items():
        result = func.replace(result, letter, same)
    is_ascii = func.octet_length(text) == func.length(text)
    return case((is_ascii, func.lower(text.collate("C"), type_=Text)), else_=result)


@lru_cache(maxsize=1024)
def _limit(value: str) -> tuple[float | None, str]:
    """A condition's value as a number and as a moment. `2025` is both."""
    if re.fullmatch(r"\d{4}-\d\d", value, re.ASCII):
        return None, value
    if len(numbers := FieldStyle().numbers(value)) == 1:
        return numbers[0], value if re.fullmatch(r"(19|20)\d\d", value) else ""
    moment = _moment(value, None, ":" in value)
    has_seconds = re.search(r"(?<![\d+-])\d\d?:\d\d:\d\d", value.replace("T", " "))
    return None, moment[:-3] if ":" in moment and not has_seconds else moment


def _has_value(value: str) -> bool:
    number, moment = _limit(value)
    return bool(moment) if number is None else not _CODE.match(value)


def _is(text: str, value: str, style: FieldStyle) -> bool:
    if _limit(value)[0] is not None:
        currencies = {currency_in(text), currency_in(value)} - {None}
        if len(currencies) > 1 or (_CODE.match(text) and text[1:].isdigit()):
            return False
    return bool(_compare(text, operator.eq, value, style))


def _compare(
    text: str, compare: Callable[[Any, Any], bool], value: str, style: FieldStyle
) -> bool | None:
    """Moments are compared as finely as both are written: by year, month, day or time."""
    number, limit = _limit(value)
    if number is not None and (numbers := style.numbers(text)):
        return all(compare(each, number) for each in numbers)
    moments = style.moments(text, with_time=":" in limit) if limit else []
    if limit[2:3] == ":":
        moments = [each[-8:] for each in moments if ":" in each]
    else:
        moments = [each for each in moments if "-" in each]
    return _all(compare(each[: len(limit)], limit[: len(each)]) for each in moments)


def _moment(text: str, order: DateOrder | None, with_time: bool) -> str:
    """As `2026-03-31`, `14:05:00` or both in UTC, which sort by time. Empty if it is neither."""
    if time := _TIME_OF_DAY.fullmatch(text):
        hour = int(time[1]) % 12 + 12 * (time[4].lower() == "pm") if time[4] else int(time[1])
        return f"{hour:02}{time[2]}{time[3] or ':00'}"
    if with_time and ":" in text:
        with suppress(InputError):
            return f"{parse_moment(text, UTC, order):%Y-%m-%d %H:%M:%S}"
    # So 2026-02-31 can stand for the end of February.
    if re.match(r"\d{4}-\d\d-\d\d", text, re.ASCII):
        return text[:10]
    day = parse_day(text, order) if re.search(r"\d", text) else None
    return day.isoformat() if day else ""


def _days(text: str, style: FieldStyle) -> list[date]:
    try:
        return list(map(date.fromisoformat, style.moments(text)))
    except ValueError:
        return []


def _with_year(text: str) -> str:
    """A birthday may have none: `03/25`, `25.3.`, `--03-25`, `25 March`. 2000 was a leap year."""
    if short := re.fullmatch(r"(\d\d?([./-])\d\d?)\.?", text):
        return f"{short[1]}{short[2]}2000"
    if re.fullmatch(r"\d\d?\.? [^\W\d]+\.?|[^\W\d]+\.? \d\d?", text):
        return f"{text} 2000"
    return re.sub(r"^(-|0000)(?=-\d\d-\d\d$)", "2000", text)


def _days_to_anniversary(day: date, today: date) -> int:
    """In other years, 29 February has its anniversary on the 28th."""
    coming = (day + relativedelta(year=today.year + ahead) for ahead in (0, 1))
    return next((each - today).days for each in coming if each >= today)


def _all(answers: Iterable[bool]) -> bool | None:
    """Every reading of a text must meet the condition. None if it has no reading."""
    found = list(answers)
    return all(found) if found else None
