"""What the searches for imports and their rows can filter by."""

from typing import Annotated

from billing.core.search import Filter, Ordering, Where
from billing.inputs import IdOf, Name
from models.imports import Import, ImportKind, ImportRow, ImportRowStatus, ImportStatus


class ImportFilter(Filter):
    """Which imports to find. Every field given must match."""

    model = Import

    kind: Annotated[ImportKind | None, Where("t.kind = ?")] = None
    """What the file holds."""
    status: Annotated[ImportStatus | None, Where("t.status = ?")] = None
    """Where it stands."""
    file_name: Annotated[Name | None, Where("t.file_name = ?")] = None
    """The file's whole name."""


class ImportRowFilter(Filter):
    """Which staged rows to find. Every field given must match."""

    model = ImportRow

    import_id: Annotated[Annotated[int, IdOf(Import)] | None, Where("t.import_id = ?")] = None
    """The import."""
    status: Annotated[ImportRowStatus | None, Where("t.status = ?")] = None
    """Where it stands."""
    number: Annotated[int | None, Where("t.number = ?")] = None
    """Its row number in the file."""


class ImportRowOrder(Ordering):
    """The order of staged rows."""

    FILE_ORDER = "id", "As they stand in their file, and the oldest file first."
