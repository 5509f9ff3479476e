"""What is sent, how it is signed, and when it is sent again."""

import base64
import hmac
import secrets
from datetime import datetime, timedelta

import orjson

from billing.ids import encode_id, public_id
from models.audit import Event
from models.webhooks import WebhookEndpoint

_PREFIX = "whsec_"
# The wait after each failure: ten attempts in all, over a little more than three days.
BACKOFF = (
    timedelta(seconds=5),
    *(timedelta(minutes=n) for n in (5, 30)),
    *(timedelta(hours=n) for n in (2, 5, 10, 14, 20, 24)),
)
_JITTER = 0.1
_LONGEST_RETRY_AFTER = timedelta(hours=1)


def new_secret() -> str:
    return _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def body(event: Event, tenant_code: str, account_number: str | None) -> bytes:
    data = {
        "id": public_id(event),
        "tenant": tenant_code,
        "accountId": event.account_id and encode_id("Account", event.account_id),
        "accountNumber": account_number,
        "subjectType": event.subject_type,
        "subjectId": encode_id(event.subject_type, event.subject_id),
    }
    return orjson.dumps({"type": event.type, "timestamp": event.occurred_at, "data": data})


def headers(endpoint: WebhookEndpoint, event: Event, body: bytes, now: datetime) -> dict[str, str]:
    message_id, timestamp = public_id(event), str(int(now.timestamp()))
    signed = f"{message_id}.{timestamp}.".encode() + body
    keys = [endpoint.secret]
    if endpoint.previous_secret and now < (endpoint.previous_secret_expires_at or now):
        keys.append(endpoint.previous_secret)
    return {
        "Content-Type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": " ".join(_signature(key, signed) for key in keys),
    }


def _signature(secret: str, signed: bytes) -> str:
    key = base64.b64decode(secret.removeprefix(_PREFIX))
    return "v1," + base64.b64encode(hmac.digest(key, signed, "sha256")).decode()


def wait_after(failures: int, retry_after: str, chance: float) -> timedelta | None:
    """The wait after so many failures, or None to give up. `chance` is from 0 to 1."""
    if failures > len(BACKOFF):
        return None
    asked = int(retry_after) if retry_after.isdecimal() and len(retry_after) < 10 else 0
    wait = max(BACKOFF[failures - 1], min(timedelta(seconds=asked), _LONGEST_RETRY_AFTER))
    # So that what failed together does not come back together.
    return wait * (1 + _JITTER * chance)
