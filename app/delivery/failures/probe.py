"""Finds out whether a refusal is about its recipient, or the relay is refusing everyone.

It names known good recipients to the relay, which should accept them. Nothing is sent to them.
"""

from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from enum import Enum, auto

from sqlalchemy import ColumnElement, func, select

from app.db.engine import Database
from app.db.tables.audience import contacts
from app.db.tables.deliveries import DeliveryState, deliveries
from app.delivery.models import (
    SendingCampaign,
)
from app.delivery.progress import has_untried_now, outstanding
from app.delivery.results import MAX_REFUSALS
from app.relay.transport.errors import SmtpError
from app.relay.transport.interface import Transport

# Fewer refusals in a row than this are no pattern.
SHORT_RUN = 5
MAX_PROBED_RECIPIENTS = 3
_CANDIDATES = 200

_ROW = deliveries.c
_IS_REFUSED = (_ROW.state == DeliveryState.RETRYING) & (
    _ROW.detail.startswith("5") | (_ROW.refusals >= MAX_REFUSALS)
)


class Finding(Enum):
    NOTHING = auto()
    RECIPIENTS_OWN = auto()
    RELAY_REFUSES_ALL = auto()
    NO_ANSWER = auto()


class Probe:
    def __init__(
        self, db: Database, campaign: SendingCampaign, connect: Callable[[], Awaitable[Transport]]
    ) -> None:
        self._db = db
        self._campaign = campaign
        self._connect = connect

    async def compare(
        self, refused: Sequence[str], is_last: bool, is_isolated: bool
    ) -> tuple[Finding, str, set[str]]:
        """Asks the relay what is behind these refusals at RCPT.

        Returns the finding, a known good recipient, and those refused who are accepted by now.
        `is_isolated` says that accepted messages have outnumbered them already.
        """
        known = self._addresses(_ROW.state == DeliveryState.SENT, latest=True)
        needed = (
            1 if is_isolated or self._campaign.finished_at else self._domains_needed(known, is_last)
        )
        candidates = known or self._untried_outside(refused)
        accepted: dict[str, str] = {}
        try:
            for known_good in self._choose(candidates, refused[0]):
                if await self._would_accept(known_good):
                    accepted.setdefault(domain_of(known_good), known_good)
                if len(accepted) == needed:
                    now_accepted = {
                        address for address in refused if await self._would_accept(address)
                    }
                    # Or a fault began since the known good one was named, and caused these.
                    is_steady = await self._would_accept(known_good)
                    return (
                        Finding.RECIPIENTS_OWN if is_steady else Finding.NOTHING,
                        known_good,
                        now_accepted,
                    )
        except SmtpError:
            # A relay that defers or hangs up has given no answer. They will be tried again.
            return Finding.NO_ANSWER if is_last else Finding.NOTHING, "", set()
        return Finding.RELAY_REFUSES_ALL if known and not accepted else Finding.NOTHING, "", set()

    def count_refused(self) -> int:
        """Those whose refusal is in doubt, whichever worker met it."""
        query = select(func.count()).where(_ROW.campaign_id == self._campaign.id, _IS_REFUSED)
        with self._db.read() as conn:
            return conn.execute(query).scalar_one()

    def dead_share(self) -> float:
        """Of the recipients who are settled, the share that the relay refused as dead."""
        is_dead = (_ROW.state == DeliveryState.FAILED) & (_ROW.bounce == "hard")
        query = select(func.count().filter(is_dead), func.count()).where(
            _ROW.campaign_id == self._campaign.id,
            _ROW.state.in_([DeliveryState.SENT, DeliveryState.FAILED]),
        )
        with self._db.read() as conn:
            dead, settled = conn.execute(query).one()
        return dead / settled if dead else 0.0

    def has_sent(self) -> bool:
        return bool(self._addresses(_ROW.state == DeliveryState.SENT, latest=True))

    def has_untried(self) -> bool:
        with self._db.read() as conn:
            campaign = self._campaign
            if campaign.keeps_local_time:
                return has_untried_now(conn, campaign.id)
            in_test = campaign.winner_id is None
            return outstanding(conn, campaign.id, campaign.released, in_test=in_test).untried

    def _domains_needed(self, known: Sequence[str], is_last: bool) -> int:
        """A relay that has lost the outside world still takes mail for one domain, its own."""
        run = self._addresses(_IS_REFUSED)
        has_one_domain = len(set(map(domain_of, known))) == 1
        is_outnumbered = has_one_domain and len(run) <= min(3 * len(known), _CANDIDATES - 1)
        if not run or (is_outnumbered and len(known) >= 2 * SHORT_RUN):
            return 1
        if is_last and (is_outnumbered or len(run) < 2 * SHORT_RUN) and not self.has_untried():
            return 1
        [(_, commonest)] = Counter(map(domain_of, run)).most_common(1)
        return 1 if commonest == len(run) or commonest > max(0.9 * len(run), SHORT_RUN) else 2

    def _choose(self, candidates: Sequence[str], refused: str) -> list[str]:
        """One for each domain first, with the sender's own last, since it proves least."""
        own = {domain_of(self._campaign.from_email)} - {domain_of(refused)}
        by_domain = {domain_of(address): address for address in candidates}
        varied = sorted(by_domain.values(), key=lambda address: domain_of(address) in own)
        return list(dict.fromkeys([*varied, *candidates]))[:MAX_PROBED_RECIPIENTS]

    def _untried_outside(self, refused: Sequence[str]) -> list[str]:
        domains = set(map(domain_of, refused))
        untried = self._addresses(_ROW.state == DeliveryState.PENDING)
        return [address for address in untried if domain_of(address) not in domains]

    def _addresses(self, condition: ColumnElement[bool], latest: bool = False) -> Sequence[str]:
        rows = (
            select(_ROW.contact_id)
            .where(_ROW.campaign_id == self._campaign.id, condition)
            .order_by(_ROW.position.desc() if latest else _ROW.position)
            .limit(_CANDIDATES)
        )
        query = select(contacts.c.email).where(
            contacts.c.id.in_(rows), contacts.c.status == "subscribed"
        )
        with self._db.read() as conn:
            return conn.scalars(query).all()

    async def _would_accept(self, address: str) -> bool:
        client = await self._connect()
        return await client.would_accept(self._campaign.from_email, address)


def domain_of(address: str) -> str:
    return address.rpartition("@")[2].lower()
