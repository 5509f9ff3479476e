"""What an upload says back, alike on the command line and over HTTP."""

from typing import IO, Any

from billing.ids import public_id
from billing.imports.kinds import Kind
from billing.imports.uploading import Outcome
from gateways.shared.csv_writer import csv_file, csv_row
from models.imports import ImportRowStatus as Status

MAX_LISTED_ERRORS = 1000
_ERROR_FIELDS = ("row", "column", "value", "code", "message")


def template(kind: Kind) -> bytes:
    """Only a header: an example row could be uploaded by mistake."""
    return csv_file([kind.columns])


async def summary(outcome: Outcome) -> dict[str, Any]:
    """`applied` counts this run alone. What another run of the file applied is `skipped`."""
    of, more = outcome.of, False
    errors: list[dict[str, Any]] = []
    async for error in outcome.errors():
        if more := len(errors) == MAX_LISTED_ERRORS:
            break
        errors.append({name: error[name] for name in _ERROR_FIELDS})
    counts = {status.lower(): of.counts[status] for status in Status}
    counts["skipped"] += counts["applied"] - outcome.applied
    counts["applied"] = outcome.applied
    return {
        "id": None if outcome.dry_run else public_id(of),
        "kind": of.kind,
        "status": of.status,
        "dryRun": outcome.dry_run,
        "rows": sum(counts.values()),
        **counts,
        "warnings": outcome.warnings,
        "errors": errors,
        "moreErrors": more,
    }


async def write_errors(outcome: Outcome, file: IO[bytes]) -> None:
    file.write(csv_file([_ERROR_FIELDS]))
    async for error in outcome.errors():
        file.write(csv_row(error[name] for name in _ERROR_FIELDS))
