"""The errors that a client sees. Anything unexpected is masked, and logged under its id."""

import logging
import uuid
from typing import Any

from graphql import GraphQLError

from auth.credentials import real_time
from auth.errors import RequestError
from auth.throttle import RetryLater
from models.db.database import STATEMENT_TIMEOUT_SECONDS, DatabaseUnavailable, StatementTimeout

log = logging.getLogger("duebook")


def describe(cause: BaseException) -> tuple[str, dict[str, Any]]:
    """Return the message and the extensions for an error."""
    error_id = str(uuid.uuid4())
    extensions: dict[str, Any] = {}
    logged = {"fields": {"errorId": error_id}}
    if isinstance(cause, RequestError):
        code, message = cause.code, cause.message
        if isinstance(cause, RetryLater):
            extensions |= {"retryable": True, "retryAfter": cause.seconds}
    elif isinstance(cause, GraphQLError):
        code, message = (cause.extensions or {}).get("code", "INVALID_REQUEST"), cause.message
    elif isinstance(cause, DatabaseUnavailable):
        code, message = "UNAVAILABLE", "The database is down or busy. Send the request again."
        extensions["retryable"] = True
        reason = cause.__cause__ or cause
        log.warning("Error %s: database unavailable: %r", error_id, reason, extra=logged)
    elif isinstance(cause, StatementTimeout):
        code = "TIMEOUT"
        message = f"A statement took over {STATEMENT_TIMEOUT_SECONDS:g} seconds. Ask for less."
    else:
        code, message = "INTERNAL_ERROR", "Something went wrong. Quote the errorId to the operator."
        log.error("Error %s", error_id, exc_info=cause, extra=logged)
    stamp = {"code": code, "errorId": error_id, "errorDate": real_time().isoformat()}
    return message, stamp | extensions


def format_error(error: GraphQLError) -> dict[str, Any]:
    cause = error.original_error
    if cause is None or isinstance(cause, GraphQLError):
        cause = error
    message, extensions = describe(cause)
    # A message may quote the input, which can be long, or not even valid Unicode.
    message = message[:2000].encode(errors="backslashreplace").decode()
    return {**error.formatted, "message": message, "extensions": extensions}
