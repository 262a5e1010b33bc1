"""Creates, edits, copies and deletes drafts, and stores their images.

Images are kept in the database, so that every web process can serve them.
"""

import hashlib
import re
from string import ascii_uppercase
from typing import IO, Any

from sqlalchemy import Connection, delete, insert, select, update

from app.audience.selection.query import Audience
from app.brand import BrandSettings, brand_style
from app.campaigns.draft.images import MAX_ORIGINAL_BYTES, fit_for_mail
from app.campaigns.models import Campaign, load_campaign
from app.campaigns.run.recipients import discard_deliveries
from app.campaigns.schemas import Draft
from app.campaigns.state import record
from app.db.dialect import insert as upsert
from app.db.key_values import get_value, set_value
from app.db.series import close_gap
from app.db.tables.campaigns import CampaignState, campaigns, images, variants
from app.errors import ConflictError, NotFoundError
from app.mail.visual.document import Style
from app.service import Service
from app.settings import GeneralSettings, base_url

_AUDIENCE = {*Audience.model_fields, "audience_at", "copy_of"}
_FROM_SETTINGS = {"from_email", "from_name", "postal_address", "time_zone"}
_ZONE_FIELD = "time_zone_field"

_NAME = re.compile(r"[0-9a-f]{32}\.[a-z]+")


def with_defaults(service: Service, draft: Draft) -> Draft:
    """Takes the sender and the time zone from the settings, where the draft does not name them.

    The field of the readers' zones is the one that was last chosen.
    """
    defaults = GeneralSettings.load(service).model_dump(
        include=_FROM_SETTINGS - draft.model_fields_set
    )
    if _ZONE_FIELD not in draft.model_fields_set:
        with service.db.read() as conn:
            defaults[_ZONE_FIELD] = get_value(conn, _ZONE_FIELD)
    return draft.model_copy(update=defaults)


def current_brand(service: Service) -> Style | None:
    """None if none is set. A logo may have been uploaded before the public address was set."""
    if BrandSettings.load(service).model_dump() == BrandSettings().model_dump():
        return None
    style = brand_style(service)
    with service.db.read() as conn:
        uploaded = images.c.name == style.logo.rpartition("/m/i/")[2]
        name = conn.scalar(select(images.c.name).where(uploaded))
    return style.model_copy(update={"logo": f"{base_url(service)}/m/i/{name}"}) if name else style


def with_brand(service: Service, draft: Draft) -> Draft:
    return draft.model_copy(update={"brand": current_brand(service)})


def create_campaign(service: Service, draft: Draft, *, by: str) -> int:
    draft = with_brand(service, with_defaults(service, draft))
    with service.db.write() as conn:
        statement = insert(campaigns).values(_columns(draft)).returning(campaigns.c.id)
        campaign_id: int = conn.execute(statement).scalar_one()
        _insert_variants(conn, campaign_id, draft)
        if draft.time_zone_field and not (draft.copy_of or draft.replaces_id):
            set_value(conn, _ZONE_FIELD, draft.time_zone_field)
        record(conn, campaign_id, "created", f"Created by {by}.")
    return campaign_id


def save_draft(
    service: Service, campaign_id: int, draft: Draft, *, revision: int | None = None
) -> int:
    """Saves a draft and returns its new revision.

    Given the `revision` last seen, it refuses to overwrite a later one.
    """
    draft = with_brand(service, draft)
    with service.db.write() as conn:
        campaign = load_campaign(conn, campaign_id, lock=True)
        require_draft(campaign, revision)
        if draft.time_zone_field and draft.time_zone_field != campaign.time_zone_field:
            set_value(conn, _ZONE_FIELD, draft.time_zone_field)
        saved = campaign.revision + 1
        statement = update(campaigns).where(campaigns.c.id == campaign_id)
        conn.execute(statement.values(**_columns(draft), revision=saved))
        conn.execute(delete(variants).where(variants.c.campaign_id == campaign_id))
        _insert_variants(conn, campaign_id, draft)
    return saved


def delete_draft(service: Service, campaign_id: int) -> None:
    """Deletes a draft. A launched campaign stays, as the links in its mail must keep working."""
    discard_deliveries(service, campaign_id)
    with service.db.write() as conn:
        require_draft(load_campaign(conn, campaign_id, lock=True))
        close_gap(conn, campaign_id)
        conn.execute(delete(campaigns).where(campaigns.c.id == campaign_id))


def require_draft(campaign: Campaign, revision: int | None = None) -> None:
    if campaign.state != CampaignState.DRAFT:
        raise ConflictError(
            "This campaign has already been launched. Unschedule it, or correct its text."
        )
    if revision not in (None, campaign.revision):
        raise ConflictError("This draft has been changed somewhere else. Reload to see it.")


def variant_names(draft: Draft) -> list[str]:
    """Returns the variants' names. One without a name gets the first free letter."""
    taken = {variant.name for variant in draft.variants}
    letters = (letter for letter in ascii_uppercase if letter not in taken)
    return [variant.name or next(letters) for variant in draft.variants]


def _columns(draft: Draft) -> dict[str, Any]:
    return draft.model_dump(mode="json", exclude={"variants", *_AUDIENCE}) | {
        "name": draft.name or "Untitled campaign",
        "audience": draft.model_dump(mode="json", include=_AUDIENCE),
        "scheduled_at": draft.starts_at,
        "window_seconds": draft.response_seconds,
        "decide_within_seconds": draft.deadline,
        "has_default_timing": draft.has_default_timing,
        "timed_below": 0 if draft.keeps_local_time else None,
    }


def _insert_variants(conn: Connection, campaign_id: int, draft: Draft) -> None:
    for position, name in enumerate(variant_names(draft)):
        own = {"campaign_id": campaign_id, "position": position, "name": name}
        conn.execute(insert(variants), draft.variants[position].model_dump() | own)


def upload_image(service: Service, file: IO[bytes], *, resize: bool = False) -> str:
    """Stores an image and returns its public URL, whose extension is its media subtype."""
    data, subtype = fit_for_mail(file.read(MAX_ORIGINAL_BYTES + 1), resize=resize)
    name = f"{hashlib.sha256(data).hexdigest()[:32]}.{subtype}"
    with service.db.write() as conn:
        conn.execute(upsert(conn, images).values(name=name, data=data).on_conflict_do_nothing())
    return f"{base_url(service)}/m/i/{name}"


def image_urls(service: Service, offset: int, limit: int) -> list[str]:
    """Newest first."""
    query = select(images.c.name).order_by(images.c.created_at.desc(), images.c.name)
    base = base_url(service)
    with service.db.read() as conn:
        return [f"{base}/m/i/{name}" for name in conn.scalars(query.offset(offset).limit(limit))]


def load_image(conn: Connection, name: str) -> bytes:
    query = select(images.c.data).where(images.c.name == name)
    data: bytes | None = conn.scalar(query) if _NAME.fullmatch(name) else None
    if data is None:
        raise NotFoundError("There is no such image.")
    return data
