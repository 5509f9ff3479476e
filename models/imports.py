"""Uploaded files of demands, accounts or payments, and their staged rows."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import UniqueConstraint

from models.base import Choice, TenantRow, array_column, index, index_where_set, json_column


class ImportKind(Choice):
    """What a file holds."""

    DEMANDS = "DEMANDS", "A row is a line of a demand."
    ACCOUNTS = "ACCOUNTS", "A row is an account, with an obligation if it names a service."
    PAYMENTS = "PAYMENTS", "A row is a payment."


class ImportStatus(Choice):
    """Where an import stands."""

    PENDING = "PENDING", "Rows await their turn. If nothing is running, retry the import."
    FAILED = "FAILED", "Every row was tried, and some need correcting."
    COMPLETE = "COMPLETE", "No row is left to apply."


class ImportRowStatus(Choice):
    """Where a row stands."""

    PENDING = "PENDING", "Staged or corrected, and not tried yet."
    APPLIED = "APPLIED", "Its demand, account or payment was made."
    SKIPPED = "SKIPPED", "Another upload had made the same already."
    FAILED = "FAILED", "It has errors."
    HELD = "HELD", "Another row of its demand or account has errors."
    DISCARDED = "DISCARDED", "It was set aside, and will not be applied."


class Import(TenantRow, table=True):
    kind: ImportKind
    status: ImportStatus = ImportStatus.PENDING
    file_name: str | None = None
    # Of the file's bytes, and of the options that turn them into cells.
    digest: str
    # What the caller said about dates and numbers, and what the file's own values prove.
    options: Any = json_column()
    proven: Any = json_column()
    ignored_columns: Sequence[str] = array_column(str)
    # Rows by status. A purge leaves it as it is.
    counts: Any = json_column()
    actor_id: str
    actor_name: str
    created_at: datetime
    updated_at: datetime

    constraints = (
        UniqueConstraint("tenant_id", "actor_id", "kind", "digest"),
        index("tenant_id", "id"),
    )


class ImportRow(TenantRow, table=True):
    # No foreign key: imports are never deleted, and checking one would slow staging down.
    import_id: int
    actor_id: str
    number: int
    # Rows with one batch key are applied together, wherever they stand in the file.
    batch_key: str
    status: ImportRowStatus = ImportRowStatus.PENDING
    # Text by column. `exact` names the cells that the file stored as numbers.
    cells: Any = json_column()
    exact: Sequence[str] = array_column(str)
    # Why a cell could not be taken from the file, by column. "" stands for the whole row.
    damage: Any | None = json_column()
    errors: Any | None = json_column()
    subject_id: int | None = None
    finished_at: datetime | None = None

    constraints = (index("import_id", "id"), index("import_id", "batch_key"))


class ImportMark(TenantRow, table=True):
    """Remembers what an upload made, as digests. It outlives the purge of the rows."""

    import_id: int
    subject_id: int
    slot: str
    reference: str | None = None
    content: str

    constraints = (index("slot"), index_where_set("reference"))
