"""The tables of opens, clicks, orders and bounces."""

from datetime import timedelta

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    Table,
    Text,
    UniqueConstraint,
    false,
    text,
)

from app.clock import now
from app.db.schema import Id, Json, UtcTime, metadata, quoting_index

# Every request for a link in a message or its open pixel, until the retention period ends.
response_events = Table(
    "response_events",
    metadata,
    Column("id", Id, primary_key=True),
    Column("delivery_id", Id, nullable=False),
    Column("kind", Text, nullable=False),
    Column("link", Integer, nullable=False),
    Column("at", UtcTime, nullable=False),
    Column("agent", Text, nullable=False),
    Column("verdict", Text, nullable=False),
    # One more of a kind on a message that has very many. It is not read again to judge others.
    Column("is_surplus", Boolean, nullable=False),
    Index(None, "delivery_id", "is_surplus"),
)

# A person's first click and first open of a message.
responses = Table(
    "responses",
    metadata,
    Column("delivery_id", Id, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("campaign_id", Id, nullable=False),
    Column("wave", Integer, nullable=False),
    Column("variant_id", Id, nullable=False),
    Column("at", UtcTime, nullable=False),
    # The delivery was already recorded as sent, so counting need not look it up.
    Column("was_sent", Boolean, nullable=False),
    # The delivery's, so that a segment need not look it up.
    Column("contact_id", Id),
    Index("ix_responses_arm", "campaign_id", "kind", "wave", "variant_id", "was_sent", "at"),
    Index("ix_responses_contact", "kind", "contact_id", "campaign_id", "at"),
)

# Running totals of the events, for reports. They outlast the events.
response_tallies = Table(
    "response_tallies",
    metadata,
    Column("campaign_id", Id, primary_key=True),
    Column("variant_id", Id, primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("verdict", Text, primary_key=True),
    # A link's index for people's clicks, else 0.
    Column("link", Integer, primary_key=True),
    Column("requests", BigInteger, nullable=False),
    Column("messages", BigInteger, nullable=False),
)


# An order counts for a campaign for so long after its message, on top of the window.
ORDER_PERIOD = timedelta(days=7)
# Sending is recorded a moment after the message has gone, and a shop's clock is not ours.
ORDER_LEEWAY_SECONDS = 5

_UNMATCHED = text("contact_id IS NULL AND email_key IS NOT NULL")
_NAMES_ANOTHER = text("order_reference IS NOT NULL")
IS_DISPUTED = text("is_disputed IS NOT NULL")

# Each statement that a source made of an order or a refund. `Fact` explains the columns.
order_facts = Table(
    "order_facts",
    metadata,
    Column("id", Id, primary_key=True),
    Column("reference", Text, nullable=False, index=True),
    Column("is_refund", Boolean, nullable=False),
    Column("order_reference", Text),
    Column("nth", Integer, nullable=False),
    Column("state", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("upload_id", Id, index=True),
    Column("email_key", Text, index=True),
    Column("customer_id", Text),
    Column("value", Double, nullable=False),
    Column("refunded", Double, nullable=False),
    Column("currency", Text),
    Column("payment", Text),
    Column("products", Text),
    Column("occurred_at", UtcTime, nullable=False),
    Column("dated_at", UtcTime),
    Column("updated_at", UtcTime),
    Column("is_overruled", Boolean),
    # True while a person is asked which version of the order is right. Otherwise null.
    Column("is_disputed", Boolean),
    Index(
        "ix_order_facts_disputed",
        "reference",
        sqlite_where=IS_DISPUTED,
        postgresql_where=IS_DISPUTED,
    ),
    Index(None, "order_reference", sqlite_where=_NAMES_ANOTHER, postgresql_where=_NAMES_ANOTHER),
    quoting_index("order_facts", "products"),
)

# What the facts come to: a row for each order and refund, which is worth `value - refunded`.
orders = Table(
    "orders",
    metadata,
    Column("id", Id, primary_key=True),
    Column("reference", Text, nullable=False),
    Column("is_refund", Boolean, nullable=False),
    Column("source", Text, nullable=False),
    # A refund that its order's `refunded` includes has no buyer, and is worth nothing itself.
    Column("email_key", Text),
    Column("customer_id", Text),
    Column("contact_id", Id),
    Column("value", Double, nullable=False),
    Column("refunded", Double, nullable=False),
    Column("currency", Text),
    # The names and codes of its items, folded for searching, one on a line.
    Column("products", Text),
    Column("occurred_at", UtcTime, nullable=False, index=True),
    # For a refund, the reference of its order.
    Column("order_reference", Text, index=True),
    UniqueConstraint("reference", "is_refund"),
    # Holds all that spend and revenue are summed from.
    Index(
        "ix_orders_spend", "contact_id", "occurred_at", "value", "refunded", "currency", "is_refund"
    ),
    Index("ix_orders_unmatched", "email_key", sqlite_where=_UNMATCHED, postgresql_where=_UNMATCHED),
    quoting_index("orders", "products"),
)

# Running totals of `orders`. The code is empty for those without a currency.
order_currencies = Table(
    "order_currencies",
    metadata,
    Column("code", Text, primary_key=True),
    Column("orders", BigInteger, nullable=False),
    # A decimal, since a sum of floats would depend on the order of adding.
    Column("total", Text, nullable=False, server_default="0"),
)

order_uploads = Table(
    "order_uploads",
    metadata,
    Column("id", Id, primary_key=True),
    Column("filename", Text, nullable=False),
    Column("accepted", BigInteger, nullable=False, server_default="0"),
    Column("duplicates", BigInteger, nullable=False, server_default="0"),
    Column("created_at", UtcTime, nullable=False, default=now),
    # The rest of its receipt, once it is stored whole.
    Column("receipt", Json),
    # What the user said that its statuses and repeated ids mean. It holds for later files.
    Column("answers", Json),
    # Tells a form that was sent twice.
    Column("digest", Text),
    sqlite_autoincrement=True,
)

# A shop sends a customer's name and consent in separate webhooks, in either order.
shop_customers = Table(
    "shop_customers",
    metadata,
    Column("shop", Text, primary_key=True),
    Column("customer_id", Text, primary_key=True),
    Column("email_key", Text, index=True),
    Column("first_name", Text, nullable=False, server_default=""),
    Column("last_name", Text, nullable=False, server_default=""),
    Column("updated_at", UtcTime),
    # Their latest answer about marketing, and its time.
    Column("consents", Boolean),
    Column("answered_at", UtcTime),
    # The times under which their last yes and their last opt-out go into the consent log.
    Column("agreed_at", UtcTime),
    Column("opted_out_at", UtcTime),
)

# The latest items in each checkout, as hashes, and since when they have been in it.
shop_checkouts = Table(
    "shop_checkouts",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("contents", Text, nullable=False),
    Column("since", UtcTime, nullable=False),
    Column("updated_at", UtcTime, nullable=False),
)

# The last webhook of each topic, for the settings page.
shop_topics = Table(
    "shop_topics",
    metadata,
    Column("shop", Text, primary_key=True),
    Column("topic", Text, primary_key=True),
    Column("received_at", UtcTime, nullable=False),
    Column("outcome", Text, nullable=False),
)


# Bounces and complaints. No address or server's text is kept, so erasure has nothing to clear.
bounces = Table(
    "bounces",
    metadata,
    Column("id", Id, primary_key=True),
    Column("delivery_id", Id, nullable=False),
    Column("contact_id", Id, nullable=False, index=True),
    Column("cause", Text, nullable=False),
    Column("source", Text, nullable=False),
    Column("received_at", UtcTime, nullable=False, default=now),
    Column("campaign_id", Id, index=True),
    # A hash of the report. It tells the bounce of a resend from the first bounce, read again.
    Column("digest", Text),
    # The report named only an address, so it may be about another message.
    Column("by_address", Boolean, nullable=False, server_default=false()),
    # The suppression has been lifted since, so this no longer counts toward the soft limit.
    Column("is_lifted", Boolean, nullable=False, server_default=false()),
    UniqueConstraint("delivery_id", "cause"),
)

mailgun_tokens = Table(
    "mailgun_tokens",
    metadata,
    Column("token", Text, primary_key=True),
    Column("used_at", UtcTime, nullable=False, index=True),
)
