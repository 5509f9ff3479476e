"""The server's log: one JSON object a line, on standard error."""

import json
import logging
import re
from datetime import UTC, datetime
from typing import Any

from gateways.shared.log_context import NOTES

# Nothing logs a secret on purpose, but an exception may quote whatever it was given.
_SECRETS = re.compile(
    r"db[kt]_[0-9a-f_]{16,}"  # API keys and their tokens
    r"|whsec_[\w+/=]{8,}"  # Standard Webhooks secrets
    r"|eyJ[\w-]{8,}(?:\.[\w-]*){0,4}"  # JSON Web Tokens
    r"|(?<=://)[^\s/@]{1,512}(?=@)"  # Credentials in a URL
    r"|(?<=password=)[^\s&'\"]+"
)


def redact(text: str) -> str:
    return _SECRETS.sub("[secret]", text)


class JsonFormatter(logging.Formatter):
    """Adds the request's notes, and the fields given as `extra={"fields": {...}}`."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": redact(record.getMessage().strip()),
            **{name: redact(value) for name, value in (NOTES.get() or {}).items()},
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = redact(self.formatException(record.exc_info))
        return json.dumps(line, default=str)


# For `logging.config.dictConfig`. Libraries stay at WARNING: below it they log whole URLs.
LOGGING: dict[str, Any] = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"json": {"()": JsonFormatter}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
    "root": {"level": "WARNING", "handlers": ["stderr"]},
    "loggers": {"duebook": {"level": "INFO"}},
}
