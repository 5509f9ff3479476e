"""Uploaded files and their rows. The files themselves arrive at `POST /imports/{kind}`."""

from auth.permissions import Permission
from billing.core.filters import CreationOrder
from billing.imports import actions
from billing.imports.filters import ImportFilter, ImportRowFilter, ImportRowOrder
from gql.root import Root
from gql.types.imports import Import, ImportPayload, ImportPurgePayload, ImportRow, ImportRowPayload

root = Root()

root.search(
    "imports",
    Permission.IMPORT_WRITE,
    Import,
    ImportFilter,
    CreationOrder,
    "Finds uploaded files: the caller's own, or with IMPORT_MANAGE everybody's.",
)
root.search(
    "import_rows",
    Permission.IMPORT_WRITE,
    ImportRow,
    ImportRowFilter,
    ImportRowOrder,
    "Finds the staged rows of uploaded files.",
)

root.mutation(
    "import_row_correct",
    Permission.IMPORT_WRITE,
    actions.correct,
    ImportRowPayload,
    "Changes cells of a row that was not applied. Follow with `importRetry`.",
)
root.mutation(
    "import_row_discard",
    Permission.IMPORT_WRITE,
    actions.discard,
    ImportRowPayload,
    "Sets a row aside, so that `importRetry` applies the rows it held back without it.",
)
root.mutation(
    "import_retry",
    Permission.IMPORT_WRITE,
    actions.retry,
    ImportPayload,
    "Applies the pending rows, or if there are none, tries the failed ones again."
    f" It takes about {actions.MAX_RETRY_ROWS} rows a call, and warns if more are left.",
)
root.mutation(
    "import_purge",
    Permission.IMPORT_MANAGE,
    actions.purge,
    ImportPurgePayload,
    f"Deletes up to {actions.MAX_PURGE_ROWS} old rows that were applied, skipped or discarded."
    " Uploading their files again still adds nothing.",
)
