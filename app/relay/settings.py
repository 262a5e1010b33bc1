"""The settings of the SMTP relay: its URL, connections and caps."""

import hmac
import re
from dataclasses import replace
from urllib.parse import urlsplit

from pydantic import ConfigDict, Field, SecretStr, field_validator
from sqlalchemy import Connection

from app.db.key_values import get_value, set_value
from app.errors import InputError
from app.relay.transport.url import Endpoint, parse_endpoint
from app.service import Service
from app.settings import SettingsGroup, base_url

# Where the warm-up's progress is kept.
WARM_UP_KEY = "warm_up"
# Where what was learnt of the relay is kept.
LEARNT_KEY = "relay_learnt"

_HOST_NAME = re.compile(r"(?:[a-z0-9-]+\.)+[a-z][a-z0-9-]*")


class RelaySettings(SettingsGroup):
    """The service that mail goes out through. With none, mail goes to the sandbox inbox."""

    model_config = ConfigDict(title="Relay")

    key = "smtp"

    url: SecretStr | None = Field(
        default=None,
        max_length=4000,
        title="Relay address",
        description="Such as smtp+starttls://user:password@smtp.example.com:587. "
        "Start with smtps:// for port 465, or smtp:// for no encryption.",
    )
    connections: int | None = Field(
        default=None,
        ge=1,
        le=256,
        title="Connections",
        description="For each worker. Leave it empty, and testroll finds the best number.",
    )
    rate: float | None = Field(
        default=None,
        ge=0.001,
        le=1_000_000,
        title="Messages a second",
        description="The most that all workers together send. Leave it empty, and testroll "
        "slows down when the relay asks.",
    )
    daily_cap: int | None = Field(
        default=None,
        ge=1,
        le=10**12,
        title="Messages a day",
        description="The most that campaigns send in any 24 hours. Leave it empty for no cap.",
    )
    warm_up: bool = Field(
        default=False,
        title="Warm up a new domain",
        description="Starts at 200 messages a day, and about doubles that after each day of "
        "sending. The cap is gone after 11 such days.",
    )

    @field_validator("url")
    @classmethod
    def _readable_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url is None or not url.get_secret_value().strip():
            return None
        try:
            parse_endpoint(url.get_secret_value())
        except InputError as error:
            raise ValueError(error.message) from None
        return url

    @property
    def endpoint(self) -> Endpoint | None:
        return parse_endpoint(self.url.get_secret_value()) if self.url else None

    def save(self, service: Service) -> None:
        with service.db.read() as conn:
            stored = service.secret_box.unseal(get_value(conn, self.key) or {})
        super().save(service)
        with service.db.write() as conn:
            if stored != service.secret_box.unseal(get_value(conn, self.key)):
                set_value(conn, LEARNT_KEY, {})
            if not self.warm_up:
                # Switched on again, it is for another domain.
                set_value(conn, WARM_UP_KEY, [])

    def fingerprint(self, service: Service) -> str:
        """Changes with any setting that could mend a fault, and reveals none of them."""
        url = self.url.get_secret_value() if self.url else ""
        text = f"{url} {self.daily_cap}{' warm-up' * self.warm_up}".encode()
        return hmac.digest(service.secret_key.encode(), text, "sha256")[:8].hex()


def with_own_name(service: Service, endpoint: Endpoint) -> Endpoint:
    """Greets with the public host name. Google's relay, for one, refuses a container's address."""
    host = urlsplit(base_url(service)).hostname or ""
    return replace(endpoint, own_name=host) if _HOST_NAME.fullmatch(host) else endpoint


def has_relay(conn: Connection) -> bool:
    """The opposite of `is_sandboxed`, read in the caller's transaction."""
    if url := RelaySettings.from_environment().get("url"):
        return bool(url.strip())
    return bool((get_value(conn, RelaySettings.key) or {}).get("url"))


def is_sandboxed(service: Service) -> bool:
    return RelaySettings.load(service).url is None
