"""What became of each campaign's messages, by the day of sending and by mailbox provider."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, Connection, case, func, select, text

from app.campaigns.channels import channel_of
from app.campaigns.models import Campaign, load_campaign, required
from app.db.dialect import position
from app.db.tables.audience import contacts
from app.db.tables.campaigns import campaigns
from app.db.tables.deliveries import DeliveryState, deliveries
from app.db.tables.reports import stored_figures
from app.db.tables.responses import responses
from app.reports.days import QUARTER, Day, Period, day_of, day_of_quarter, monday, slot_of
from app.reports.parts import FEW_ROWS, Counts, Kind

# Spelled as in the partial index.
HAS_FEEDBACK = text(
    "(bounce IS NOT NULL OR complained_at IS NOT NULL OR unsubscribed_at IS NOT NULL)"
)
OTHER = "Other"
_ENDINGS = (
    "com at be ca ch cl co.id co.in co.jp co.nz co.uk co.za com.ar com.au com.br com.hk com.mx "
    "com.ph com.sg com.tr com.tw de dk es fi fr gr ie in it jp nl no pt se"
)


def _everywhere(*names: str) -> list[str]:
    return [f"{name}.{ending}" for name in names for ending in _ENDINGS.split()]


# The providers' own domains. A company's domain that one of them hosts cannot be told by its name.
_DOMAINS = {
    "Gmail": ["gmail.com", "googlemail.com"],
    "Microsoft": [*_everywhere("hotmail", "outlook", "live"), "msn.com"],
    "Yahoo": [*_everywhere("yahoo"), "ymail.com", "rocketmail.com", "aol.com", "aol.co.uk"],
    "Apple": ["icloud.com", "me.com", "mac.com", "privaterelay.appleid.com"],
    "GMX and Web.de": ["gmx.de", "gmx.net", "gmx.at", "gmx.ch", "gmx.com", "gmx.fr", "web.de"],
    "Proton": ["proton.me", "protonmail.com", "protonmail.ch", "pm.me"],
}
PROVIDERS = (*_DOMAINS, OTHER)
# A message becomes a sent one only by leaving one of these.
_UNSETTLED = tuple(set(DeliveryState) - {DeliveryState.SENT})


class Mail(NamedTuple):
    """Numbers of messages. Clicks can be seen only in the `tracked`."""

    sent: int = 0
    tracked: int = 0
    clicked: int = 0
    bounced: int = 0
    complained: int = 0
    unsubscribed: int = 0

    @classmethod
    def total(cls, rows: Iterable[Iterable[int]]) -> Self:
        return cls(*map(sum, zip(*rows, strict=True)))


@dataclass(frozen=True)
class Figures:
    """Numbers of messages. `click_rate` is of the `tracked`, and null if there are none."""

    sent: int
    tracked: int
    clicked: int
    click_rate: float | None
    bounced: int
    complained: int
    unsubscribed: int


def figures_of(mail: Mail) -> dict[str, Any]:
    """The fields of `Figures`."""
    return mail._asdict() | {"click_rate": mail.clicked / mail.tracked if mail.tracked else None}


@dataclass(frozen=True)
class ProviderResult(Figures):
    provider: str


@dataclass(frozen=True)
class ProviderWeek(ProviderResult):
    """Of the messages sent in the week that begins on this Monday."""

    week: date


# A day, a provider and the fields of `Mail`. A campaign that sends no mail has no provider.
Cell = tuple[Day, str | None, list[int]]


def _provider(conn: Connection) -> ColumnElement[str]:
    key = contacts.c.email_key
    domain = func.substr(key, position(conn, key, "@") + 1)
    return case(*((domain.in_(own), name) for name, own in _DOMAINS.items()), else_=OTHER)


def _count(counts: Counts, campaign_id: int) -> list[Cell]:
    campaign = load_campaign(counts.conn, campaign_id)
    if campaign.traits.sends_mail:
        return _of_deliveries(counts.conn, campaign_id, counts.zone)
    return _without_mail(counts, campaign)


def _of_deliveries(conn: Connection, campaign_id: int, zone: ZoneInfo) -> list[Cell]:
    row = deliveries.c
    click = (responses.c.delivery_id == row.id) & (responses.c.kind == "click")
    each = (
        select(
            slot_of(conn, row.sent_at, QUARTER).label("quarter"),
            _provider(conn).label("provider"),
            responses.c.kind.label("click"),
            *row["state", "is_untracked", "bounce", "complained_at", "unsubscribed_at"],
        )
        .outerjoin_from(deliveries, contacts, contacts.c.id == row.contact_id)
        .outerjoin(responses, click)
        .where(row.campaign_id == campaign_id, row.sent_at.is_not(None))
        .where(row.state.in_((DeliveryState.SENT, DeliveryState.UNKNOWN)))
        .subquery()
        .c
    )
    is_sent = each.state == DeliveryState.SENT
    query = select(
        *each["quarter", "provider"],
        func.count().filter(is_sent),
        func.count().filter(is_sent, each.is_untracked.is_(None)),
        *map(func.count, each["click", "bounce", "complained_at", "unsubscribed_at"]),
    ).group_by(*each["quarter", "provider"])
    cells = defaultdict(list)
    for quarter, provider, *numbers in conn.execute(query):
        cells[day_of_quarter(quarter, zone), provider].append(numbers)
    return [(*key, list(Mail.total(rows))) for key, rows in sorted(cells.items())]


def _without_mail(counts: Counts, campaign: Campaign) -> list[Cell]:
    """Batches count on the campaign's first day. A web page sends nothing."""
    channel = channel_of(campaign)
    states = channel.delivery_counts(counts.conn, campaign)
    sent = 0 if campaign.is_ongoing else states[DeliveryState.SENT]
    clickers = campaign.metric == "click" and channel.responders(counts.conn, campaign)
    mail = Mail(sent, sent, clickers.ordered) if clickers else Mail(sent)
    return [(day_of(required(campaign.started_at), counts.zone), None, list(mail))]


def _marks(counts: Counts) -> dict[int, object]:
    row, own = deliveries.c, deliveries.c.campaign_id == campaigns.c.id
    clicks = (responses.c.campaign_id == campaigns.c.id) & (responses.c.kind == "click")
    feedback = (row.bounce, row.complained_at, row.unsubscribed_at)
    numbers = (
        *(select(func.count()).where(own, row.state == state) for state in sorted(_UNSETTLED)),
        *(select(func.count(column)).where(own, HAS_FEEDBACK) for column in feedback),
        select(func.count()).where(clicks),
    )
    query = select(*campaigns.c["id", "revision", "enrolled"])
    query = query.add_columns(*(number.scalar_subquery() for number in numbers))
    found = counts.conn.execute(query.where(campaigns.c.started_at.is_not(None)))
    return {id_: marks for id_, *marks in found}


MAIL = Kind("mail", _marks, _count)


def by_provider(cells: Iterable[Cell]) -> dict[str, Mail]:
    rows = defaultdict(list)
    for _, provider, numbers in cells:
        rows[provider].append(numbers)
    return {name: Mail.total(rows[name]) for name in PROVIDERS if name in rows}


def _results(cells: Iterable[Cell]) -> list[ProviderResult]:
    found = by_provider(cells).items()
    return [ProviderResult(provider=name, **figures_of(mail)) for name, mail in found]


def campaign_providers(conn: Connection, campaign: Campaign) -> list[ProviderResult]:
    """A large campaign's are those that a worker last counted."""
    if not (campaign.started_at and campaign.traits.sends_mail):
        return []
    if (campaign.population or 0) <= FEW_ROWS:
        return _results(_of_deliveries(conn, campaign.id, ZoneInfo("UTC")))
    return _results(stored_figures(conn, MAIL.name, campaign.id) or [])


@dataclass(frozen=True)
class ProviderReport:
    providers: list[ProviderResult]
    weeks: list[ProviderWeek]


def provider_report(counts: Counts, period: Period) -> ProviderReport:
    days, weeks = period.days, defaultdict(list)
    for campaign_id, cells in counts.of(MAIL).items():
        for cell in cells if campaign_id in counts.campaigns else ():
            if cell[0] in days:
                weeks[monday(cell[0])].append(cell)
    return ProviderReport(
        _results(cell for cells in weeks.values() for cell in cells),
        [
            ProviderWeek(week=date.fromordinal(week), **vars(result))
            for week, cells in sorted(weeks.items())
            for result in _results(cells)
        ],
    )
