"""Uploaded files and their staged rows."""

from datetime import datetime
from types import SimpleNamespace
from typing import Any

import models
from billing.core.paging import OLDEST_FIRST
from billing.imports.chunks import KINDS
from gql.connections import Connection
from gql.fields import Node, belongs_to, computed, field, node, object_type, paged
from gql.payloads import Payload
from gql.types.accounts import Account
from gql.types.demands import Demand
from gql.types.payments import Payment
from models.imports import ImportKind, ImportRowStatus, ImportStatus


def _the_import(column: str) -> Any:
    link = belongs_to(models.Import, column, "The import.")
    link.graphql_name = "import"  # A keyword in Python.
    return link


@object_type
class ImportCounts:
    """An import's rows by status, purged ones included."""

    total: int = field("The number of rows in all.")
    pending: int = field("The rows that have not been tried yet.")
    applied: int = field("Made into demands, accounts or payments.")
    skipped: int = field("Made by another upload already.")
    failed: int = field("The rows that have errors.")
    held: int = field("Waiting for a row with errors.")
    discarded: int = field("The rows that were set aside.")


@object_type
class ImportCell:
    """A cell of a staged row."""

    column: str = field("The column's name.")
    value: str = field("Its text.")


@object_type
class ImportRowError:
    """Why a row was not applied."""

    column: str | None = field("The column at fault. Null if it is the row as a whole.")
    code: str = field("A `UserErrorCode`, or FORBIDDEN, or HELD.")
    message: str = field("What is wrong, and what to do about it.")


def _counts(root: models.Import) -> Any:
    """Its rows by status."""
    counts = {status.lower(): count for status, count in root.counts.items()}
    return SimpleNamespace(total=sum(counts.values()), **counts)


def _columns(root: models.Import) -> list[str]:
    """The columns that a file of its kind can have, beside quantities and characteristics."""
    return list(KINDS[root.kind].columns)


def _cells(root: models.ImportRow) -> Any:
    """The cells that are not empty, by column name."""
    return [SimpleNamespace(column=name, value=text) for name, text in sorted(root.cells.items())]


def _errors(root: models.ImportRow) -> Any:
    """Why it is FAILED or HELD."""
    return [SimpleNamespace(**error) for error in root.errors or ()]


@node(models.ImportRow)
class ImportRow(Node):
    """A row of an uploaded file."""

    import_: "Import" = _the_import("import_id")
    number: int = field("Its row in the sheet, or the line on which it starts in a text file.")
    status: ImportRowStatus = field("The status of the row.")
    cells: list[ImportCell] = computed(_cells)
    errors: list[ImportRowError] = computed(_errors)
    demand: Demand | None = belongs_to(
        models.Demand, "subject_id", "The demand that it is part of."
    )
    account: Account | None = belongs_to(
        models.Account, "subject_id", "The account that it opened."
    )
    payment: Payment | None = belongs_to(models.Payment, "subject_id", "The payment that it made.")
    finished_at: datetime | None = field(
        "When it was applied, skipped or discarded.", name="finishedDate"
    )


@node(models.Import)
class Import(Node):
    """An uploaded file of demands, accounts or payments."""

    kind: ImportKind = field("The kind of rows that the file holds.")
    status: ImportStatus = field("The status of the import.")
    file_name: str | None = field("The file's name, if one was given.")
    counts: ImportCounts = computed(_counts)
    columns: list[str] = computed(_columns)
    ignored_columns: list[str] = field("The file's headings that name no known column.")
    rows: Connection[ImportRow] = paged(
        models.ImportRow, "import_id", OLDEST_FIRST, "The rows that were not purged, in order."
    )
    actor_name: str = field("The name of the caller who uploaded the file.", name="uploadedBy")
    created_at: datetime = field("When it was first uploaded.", name="createdDate")
    updated_at: datetime = field("When its rows last changed.", name="updatedDate")


@object_type
class ImportPayload(Payload):
    """The result of an action on an import."""

    import_: Import | None = _the_import("import_")


@object_type
class ImportRowPayload(Payload):
    """The result of an action on a staged row."""

    row: ImportRow | None = belongs_to(models.ImportRow, "row", "The row.")


@object_type
class ImportPurgePayload(Payload):
    """The result of a purge."""

    purged_rows: int | None = field("How many rows were deleted.")
