"""What the searches for imports and their rows can filter by."""

from typing import Annotated

from sqlmodel import col

from billing.core.search import Filter, Ordering, Where
from billing.inputs import IdOf, Name
from models.imports import Import, ImportKind, ImportRow, ImportRowStatus, ImportStatus


class ImportFilter(Filter):
    """Which imports to find. Every field given must match."""

    model = Import

    kind: Annotated[ImportKind | None, Where(lambda value: col(Import.kind) == value)] = None
    """What the file holds."""
    status: Annotated[ImportStatus | None, Where(lambda value: col(Import.status) == value)] = None
    """Where it stands."""
    file_name: Annotated[Name | None, Where(lambda value: col(Import.file_name) == value)] = None
    """The file's whole name."""


class ImportRowFilter(Filter):
    """Which staged rows to find. Every field given must match."""

    model = ImportRow

    import_id: Annotated[
        Annotated[int, IdOf(Import)] | None, Where(lambda value: col(ImportRow.import_id) == value)
    ] = None
    """The import."""
    status: Annotated[
        ImportRowStatus | None, Where(lambda value: col(ImportRow.status) == value)
    ] = None
    """Where it stands."""
    number: Annotated[int | None, Where(lambda value: col(ImportRow.number) == value)] = None
    """Its row number in the file."""


class ImportRowOrder(Ordering):
    """The order of staged rows."""

    FILE_ORDER = "id", "As they stand in their file, and the oldest file first."
