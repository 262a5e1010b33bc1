"""A campaign and its challengers are a lineage: one campaign to a recipient, and in every rule.

So is an ongoing campaign in the sandbox with the copy that took it live. From then on the
sandbox's members only lend their ids: whatever names one of them means the live ones.
"""

from collections import defaultdict

from sqlalchemy import ColumnElement, Connection, select, union_all

from app.db.tables.campaigns import campaigns
from app.db.tables.deliveries import deliveries

_ROW = campaigns.c
_LINKED = (
    select(*_ROW["id", "replaces_id", "replaced_by_id", "sandboxed"])
    .where(_ROW.launched_at.is_not(None))
    .where(_ROW.replaces_id.is_not(None) | _ROW.replaced_by_id.is_not(None))
)


def may_have_lineage(campaign_id: ColumnElement[int]) -> ColumnElement[bool]:
    """Unless this holds, the campaign is its lineage's only member."""
    linked = _LINKED.correlate(None)
    ids = map(linked.with_only_columns, _ROW["id", "replaces_id", "replaced_by_id"])
    return campaign_id.in_(union_all(*ids))


class Lineages:
    """All of them, read at once. A draft, or a campaign without challengers, is its own."""

    def __init__(self, conn: Connection) -> None:
        rows = conn.execute(_LINKED).all()
        self._next = {row.id: row.replaced_by_id for row in rows if row.replaced_by_id}
        # A cancelled challenger has handed its arrivals back, and stays a member.
        self._earlier = {row.id: row.replaces_id for row in rows if row.replaces_id}
        self._earlier |= {later: earlier for earlier, later in self._next.items()}
        self._members: defaultdict[int, list[int]] = defaultdict(list)
        for each in sorted({*self._earlier, *self._earlier.values()}):
            self._members[self.first(each)].append(each)
        self._sandboxed = {row.id for row in rows if row.sandboxed}
        if last := self._earlier.keys() - {row.id for row in rows}:
            query = select(_ROW.id).where(_ROW.id.in_(last), _ROW.sandboxed)
            self._sandboxed.update(conn.scalars(query))

    def first(self, campaign_id: int) -> int:
        while campaign_id in self._earlier:
            campaign_id = self._earlier[campaign_id]
        return campaign_id

    def current(self, campaign_id: int) -> int:
        """The member that takes the arrivals, or was the last to."""
        campaign_id = self.first(campaign_id)
        while campaign_id in self._next:
            campaign_id = self._next[campaign_id]
        return campaign_id

    def members(self, campaign_id: int) -> list[int]:
        """Oldest first."""
        everyone = self._members.get(self.first(campaign_id), [campaign_id])
        return [each for each in everyone if each not in self._sandboxed] or everyone


def lineage(conn: Connection, *campaign_ids: int) -> list[int]:
    """The members of these campaigns' lineages."""
    lineages = Lineages(conn)
    return [member for each in campaign_ids for member in lineages.members(each)]


def is_delivery_of(conn: Connection, *campaign_ids: int) -> ColumnElement[bool]:
    """For any rule about who has had a campaign."""
    return deliveries.c.campaign_id.in_(lineage(conn, *campaign_ids))
