"""The records that sending works with: a campaign, its variants, and each claimed delivery."""

from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from app.db.tables.deliveries import DeliveryState
from app.delivery.settings import FrequencyCap
from app.mail.content import Content, Sender
from app.mail.visual.document import Style


class SendingCampaign(NamedTuple):
    """What sending reads of a campaign, as it stood at one claim."""

    id: int
    name: str
    sandboxed: bool
    is_sample: bool
    created_at: datetime
    metric: str
    audience: dict[str, Any]
    content_revision: int
    notify: list[str]
    from_email: str
    from_name: str
    reply_to: str
    postal_address: str
    language: str | None
    utm: dict[str, str]
    brand: dict[str, str] | None
    fallbacks: dict[str, str]
    time_zone: str
    quiet_hours: dict[str, str] | None
    time_zone_field: str | None
    arrive_at: str | None
    trigger: dict[str, Any] | None
    released: int
    timed_below: int | None
    decision: dict[str, Any] | None
    winner_id: int | None
    started_at: datetime | None
    next_step_at: datetime | None
    finished_at: datetime | None
    # Whether a first attempt, or a retry, could be claimed now.
    has_pending: bool
    has_due: bool
    has_backoff: bool
    # When it last sent, or until when it has a planned reason to wait.
    active_at: datetime | None
    # The time of the last entry in its timeline.
    changed_at: datetime | None
    first_retry_at: datetime | None
    # The earliest due time of a first attempt.
    first_due_at: datetime | None
    last_wave: int | None
    last_removal_at: datetime | None

    @property
    def keeps_local_time(self) -> bool:
        return self.timed_below is not None

    @property
    def sender(self) -> Sender:
        return Sender(
            from_email=self.from_email,
            from_name=self.from_name,
            reply_to=self.reply_to,
            postal_address=self.postal_address,
            utm=self.utm,
            language=self.language,
            brand=Style.model_validate(self.brand) if self.brand else None,
            fallbacks=self.fallbacks,
        )


class SendingVariant(NamedTuple):
    holdout: bool
    content: Content
    arrive_at: str | None = None


class Recipient(NamedTuple):
    id: int
    email: str
    first_name: str
    last_name: str
    fields: dict[str, str]
    status: str
    is_tracked: bool = True


@dataclass(slots=True)
class Batch:
    """What the deliveries of one claim share."""

    campaign: SendingCampaign
    variants: dict[int, SendingVariant]
    # The period of the daily cap that they were counted in.
    period: int = 0
    # Sent to learn whether the fault behind the campaign's backoff is over.
    is_probe: bool = False
    cap: FrequencyCap = field(default_factory=FrequencyCap)


@dataclass(slots=True)
class ClaimedDelivery:
    id: int
    batch: Batch
    variant_id: int
    contact: Recipient
    refusals: int
    retry_at: datetime | None
    refused_alone: bool = False
    not_before: float = 0.0
    # On the monotonic clock: when its envelope went to the relay.
    begun_at: float = 0.0
    # The message, if it was rendered ahead, and the DKIM signatures of it and a few others by id.
    data: bytes | None = None
    signing: Future[dict[int, bytes]] | None = None
    link_targets: dict[str, str] | None = None
    is_attempted: bool = False
    # When quiet hours begin. From then on its attempt is denied.
    expires_at: datetime | None = None
    event_fields: Mapping[str, object] | None = None
    # Which of the message's "Show only to" rules the recipient meets.
    shown_fields: Mapping[str, object] | None = None


@dataclass(frozen=True, slots=True)
class Outcome:
    delivery: ClaimedDelivery
    state: DeliveryState
    detail: str | None = None
    retry_at: datetime | None = None
    is_refusal: bool = False
    suppresses: bool = False
