"""What a user can set in a draft. A draft may be incomplete: `checks` finds what is missing."""

import json
import math
import re
from collections.abc import Mapping
from datetime import UTC, datetime, time
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    StrictStr,
    model_validator,
)

from app.audience.arrivals import Trigger
from app.audience.selection.activity import Activity
from app.audience.selection.conditions import Condition
from app.audience.selection.query import Audience, Match
from app.campaigns.channels.traits import TRAITS, ChannelName, Traits
from app.delivery.local_time import end_of_quiet_hours
from app.languages import Language
from app.mail.compile.compiler import MAX_BODY_LENGTH
from app.mail.content import Format
from app.mail.visual.document import Style
from app.planning.priors import DIFFERENCES
from app.settings import TimeZoneName
from app.stats.paper.plans import LARGEST_POPULATION, MAX_ARMS

Metric = Literal["click", "open", "conversion", "revenue"]
AudienceTime = Literal["launch", "start"]

MAX_WINDOW_SECONDS = 90 * 86400
MIN_DEADLINE_SECONDS = 10
DEFAULT_DEADLINE_SECONDS = 4 * 3600
# Orders come later than clicks, and a holdout's come only as people happen to buy.
_ORDERS_DEADLINE_SECONDS = 24 * 3600
_HOLDOUT_DEADLINE_SECONDS = 72 * 3600
# Nobody waits for an ongoing campaign's window, so it can be long.
_ONGOING_WINDOW_SECONDS = 24 * 3600
# A rate's uncertainty must stay below the spread of one recipient's response.
WIDEST_RATE = 0.9
_MAX_PAYLOAD_LENGTH = 20_000


def _storable(text: str) -> str:
    if "\x00" in text:
        raise ValueError("must not contain a NUL character")
    return text


def _small_json(value: object) -> object:
    if len(json.dumps(value, allow_nan=False)) > _MAX_PAYLOAD_LENGTH:
        raise ValueError(f"must be at most {_MAX_PAYLOAD_LENGTH:,} characters of JSON")
    return value


def _in_this_era(moment: datetime) -> datetime:
    if not 2000 <= moment.year < 2200:
        raise ValueError("must be a date between the years 2000 and 2200")
    return moment


def _on_the_wall_clock(moment: time) -> time:
    if moment.tzinfo:
        raise ValueError("must be a plain time such as 22:00; the campaign has the time zone")
    return moment


def _an_hour(text: str) -> str:
    if not re.fullmatch(r"([01][0-9]|2[0-3]):[0-5][0-9](:00)?", text):
        raise ValueError("must be a time of day such as 09:00")
    return text[:5]


Hour = Annotated[str, AfterValidator(_an_hour)]
Name = Annotated[str, Field(max_length=200), AfterValidator(_storable), AfterValidator(str.strip)]
Line = Annotated[str, Field(max_length=1000), AfterValidator(_storable), AfterValidator(str.strip)]
Body = Annotated[str, Field(max_length=MAX_BODY_LENGTH), AfterValidator(_storable)]
RowId = Annotated[int, Field(ge=1, lt=2**63)]
Moment = Annotated[datetime, AfterValidator(_in_this_era)]
Payload = Annotated[
    StrictBool | StrictInt | StrictFloat | StrictStr | dict[str, Any], AfterValidator(_small_json)
]
Amount = Annotated[float, Field(ge=-1e12, le=1e12)]
PositiveAmount = Annotated[float, Field(gt=0, le=1e12)]


class Part(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class VariantPrior(Part):
    """The response by the window's end, or the deadline. Revenue needs `response_sd` too."""

    mean: Amount
    sd: PositiveAmount
    response_sd: PositiveAmount | None = None


class QuietHours(Part):
    """Local times between which nothing is rolled. They may span midnight."""

    start: Annotated[time, AfterValidator(_on_the_wall_clock)]
    end: Annotated[time, AfterValidator(_on_the_wall_clock)]


class VariantDraft(Part):
    name: Name = ""
    holdout: bool = Field(default=False, description="Sends nothing.")
    subject: Line = ""
    from_name: Line = Field(default="", description="In place of the campaign's sender name.")
    preheader: Line = ""
    format: Format = "html"
    body: Body = ""
    value: PositiveAmount = Field(
        default=1.0, description="Profit from one response, or the margin on revenue."
    )
    cost: Amount = Field(default=0.0, description="For each recipient.")
    prior: VariantPrior | None = None
    arrive_at: Hour | None = Field(
        default=None,
        description="Its time of day on each reader's clock, such as 09:00, in the test and if it "
        "wins. The test is then one wave, and each person's responses count for `window_seconds`.",
    )
    payload: Payload | None = Field(
        default=None, description="On a web page: the flag's value. By default, the name."
    )


class CampaignOptions(Part):
    """All of a draft but its variants."""

    name: Name = ""
    channel: ChannelName = Field(
        default="email",
        description="With `file` you send batches yourself, and `web` answers a feature flag. "
        "Their variants need only a name, and their default metric is `conversion`.",
    )
    key: str | None = Field(
        default=None,
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$",
        description="On a web page: the flag's key.",
    )
    list_ids: list[RowId] = Field(default=[], max_length=100)
    excluded_list_ids: list[RowId] = Field(default=[], max_length=100)
    conditions: list[Condition] = Field(default=[], max_length=20)
    activity: list[Activity] = Field(default=[], max_length=20)
    match: Match = Field(default="all", description="Of `conditions` and `activity` together.")
    segment_ids: list[RowId] = Field(default=[], max_length=20, description="All must hold.")
    excluded_campaign_ids: list[RowId] = Field(
        default=[], max_length=100, description="Leaves out whoever was sent one of these."
    )
    required_fields: list[Name] = Field(
        default=[], max_length=100, description="Leaves out whoever lacks one of these fields."
    )
    fallbacks: dict[Name, Name] = Field(
        default={},
        max_length=100,
        description="By merge field: its value for whoever lacks it, in a message that prints it "
        "with no default.",
    )
    audience_at: AudienceTime = Field(
        default="start", description="When a scheduled campaign's audience and plan are fixed."
    )
    copy_of: RowId | None = Field(default=None, description="The campaign that this duplicates.")
    from_email: Line = ""
    from_name: Line = ""
    reply_to: Line = ""
    postal_address: Line = ""
    language: Language | None = Field(
        default=None,
        description="Of the footer and the unsubscribe page. By default, that of the lists.",
    )
    utm: dict[Name, Name] = Field(default={}, max_length=10, description="Tags added to links.")
    notify: list[Line] = Field(default=[], max_length=20, description="If empty, the admins.")
    metric: Metric = "click"
    window_seconds: int | None = Field(
        default=None,
        ge=1,
        le=MAX_WINDOW_SECONDS,
        description="In place of a deadline: one test, which waits so long for responses.",
    )
    decide_within_seconds: int | None = Field(
        default=None,
        ge=MIN_DEADLINE_SECONDS,
        le=MAX_WINDOW_SECONDS,
        description="The winner is chosen within so long of the start, after as many waves as "
        "pay. With no timing given: 4 hours, 24 for orders or revenue, and 72 with a holdout.",
    )
    typical: PositiveAmount | None = Field(
        default=None, description="The usual rate, or revenue for each recipient."
    )
    difference: Literal["small", "typical", "large"] | None = None
    cautious: bool = Field(default=False, description="Assume that variants differ little.")
    test_size: int | None = Field(
        default=None,
        ge=1,
        le=LARGEST_POPULATION,
        description="Recipients for each variant in the first wave, in place of the best size.",
    )
    approval: bool = Field(
        default=False, description="Wait for a person before the roll. In `file`, on by default."
    )
    time_zone: TimeZoneName = "UTC"
    time_zone_field: Name | None = Field(
        default=None,
        description="The contacts' field that holds a zone such as Europe/Paris or +05:30. Whoever "
        "has none gets `time_zone`. By default, the field that was last chosen.",
    )
    arrive_at: Hour | None = Field(
        default=None,
        description="The time of day on each reader's clock, such as 09:00, of the roll, or of all "
        "mail if there is one variant or a trigger.",
    )
    quiet_hours: QuietHours | None = None
    local_quiet_hours: bool = Field(
        default=False,
        description="Quiet hours go by each reader's clock, as they always do with `arrive_at`. "
        "They then hold the test too, which is one wave.",
    )
    scheduled_at: Moment | None = Field(
        default=None, description="Without an offset, it is read in `time_zone`."
    )
    trigger: Trigger | None = Field(
        default=None,
        description="Makes the campaign ongoing. Each person's responses then count for "
        "`window_seconds` from their own message: by default 24 hours, and 72 with a holdout.",
    )
    expected_recipients: int | None = Field(
        default=None,
        ge=1,
        le=LARGEST_POPULATION,
        description="With a trigger, or on a web page: how many will arrive in all, which sizes "
        "the test. If left out, a year's worth at the recent pace.",
    )
    replaces_id: RowId | None = Field(
        default=None,
        description="For a challenger's test: the ongoing campaign whose arrivals this takes "
        "over. The first variant is the incumbent.",
    )

    @property
    def traits(self) -> Traits:
        return TRAITS[self.channel]

    @property
    def is_ongoing(self) -> bool:
        return self.trigger is not None or self.traits.is_ongoing

    @property
    def audience(self) -> Audience:
        return Audience(**{name: getattr(self, name) for name in Audience.model_fields})

    @property
    def starts_at(self) -> datetime | None:
        return self.scheduled_at and in_utc(self.scheduled_at, self.time_zone)


class Draft(CampaignOptions):
    variants: list[VariantDraft] = Field(default=[], max_length=MAX_ARMS)
    # Taken from the settings at each save, and at the launch.
    brand: Style | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_channel_defaults(cls, given: Any) -> Any:
        name = given.get("channel") if isinstance(given, dict) else None
        return next((t.defaults | given for key, t in TRAITS.items() if key == name), given)

    @property
    def has_variant_hours(self) -> bool:
        return any(variant.arrive_at for variant in self.variants)

    @property
    def compares_hours(self) -> bool:
        return len({variant.arrive_at for variant in self.variants} - {None}) > 1

    @property
    def keeps_local_time(self) -> bool:
        is_quiet = self.quiet_hours and self.local_quiet_hours
        return bool(self.arrive_at or self.has_variant_hours or is_quiet)

    @property
    def is_staggered(self) -> bool:
        """Whether readers' clocks spread the test over a day, which leaves room for no deadline."""
        is_spread = self.has_variant_hours or (self.keeps_local_time and self.quiet_hours)
        return bool(is_spread) and len(self.variants) > 1

    @property
    def has_default_timing(self) -> bool:
        return not (self.decide_within_seconds or self.window_seconds)

    @property
    def default_seconds(self) -> int:
        """The deadline, or the window of an ongoing campaign, that suits the goal."""
        seconds = DEFAULT_DEADLINE_SECONDS
        if self.metric in ("conversion", "revenue"):
            has_holdout = any(variant.holdout for variant in self.variants)
            seconds = _HOLDOUT_DEADLINE_SECONDS if has_holdout else _ORDERS_DEADLINE_SECONDS
        seconds = max(seconds, self.traits.window_seconds)
        return max(seconds, _ONGOING_WINDOW_SECONDS) if self.trigger else seconds

    @property
    def response_seconds(self) -> int:
        """The deadline or the window: the time within which a prior describes the response."""
        return self.decide_within_seconds or self.window_seconds or self.default_seconds

    @property
    def deadline(self) -> int | None:
        """In seconds from the start. None for one test with a fixed window."""
        if self.is_staggered:
            return None
        if self.has_default_timing and self.traits.sends_mail and not self.trigger:
            return self.default_seconds
        return self.decide_within_seconds

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Applies `changes`, and what follows from them for the figures that they do not name.

        A new goal clears those of the old one. A challenger's spread follows `difference`.
        """
        if (channel := changes.get("channel", self.channel)) != self.channel:
            names = {*self.traits.defaults, *TRAITS[channel].defaults}
            changes = Draft(channel=channel).model_dump(include=names) | dict(changes)
        following: dict[str, Any] = {}
        old, new = self.difference, changes.get("difference", self.difference)
        if changes.get("metric", self.metric) != self.metric:
            without_priors = [each.model_copy(update={"prior": None}) for each in self.variants]
            following = {"typical": None, "variants": without_priors}
        elif self.replaces_id and new != old:
            factor = DIFFERENCES[new or "typical"] / DIFFERENCES[old or "typical"]
            challengers = [_widened(each, factor) for each in self.variants[1:]]
            following = {"variants": self.variants[:1] + challengers}
        return self.model_copy(update=following | dict(changes))


def _widened(variant: VariantDraft, factor: float) -> VariantDraft:
    prior = variant.prior
    if prior is None:
        return variant
    sd = prior.sd * factor
    if prior.response_sd is None and 0 < prior.mean < 1:
        sd = min(sd, max(prior.sd, WIDEST_RATE * math.sqrt(prior.mean * (1 - prior.mean))))
    return variant.model_copy(update={"prior": prior.model_copy(update={"sd": sd})})


def in_utc(moment: datetime, time_zone: str) -> datetime:
    """Converts to UTC, reading a time without an offset in `time_zone`.

    A local time that a clock change skips falls an hour later; a repeated one is the first.
    """
    return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(time_zone)).astimezone(UTC)


def next_allowed(moment: datetime, options: Draft) -> datetime:
    """`moment` itself, or the end of the quiet hours that it falls in."""
    hours = options.quiet_hours
    # Readers' own quiet hours hold their deliveries, and not the campaign's steps.
    if hours is None or options.keeps_local_time:
        return moment
    return end_of_quiet_hours(moment, hours.start, hours.end, options.time_zone) or moment
