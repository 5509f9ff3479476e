"""Evidence: files stored here, and references to files stored elsewhere."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated

from sqlmodel import col, delete, not_, or_, select, update

from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.errors import Code, Refusal, Refusals
from billing.inputs import IdOf, Input, Key, Name
from models.amendments import Amendment, Document, Upload
from models.db.statements import is_in
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK

MAX_DOCUMENT_BYTES = 10 * 1024 * 1024
MAX_DOCUMENTS = 30
MAX_UNATTACHED = 100
UNATTACHED_LIFETIME = timedelta(days=7)

# The type comes from the first bytes, never from a name or a header that the sender chose.
SIGNATURES = {
    "application/pdf": b"%PDF-",
    "image/png": b"\x89PNG\r\n\x1a\n",
    "image/jpeg": b"\xff\xd8\xff",
}


class DocumentInput(Input):
    """A piece of evidence. Give `uploadId` or `externalId`."""

    document_type: Key
    """Such as IDENTITYPROOF, or a subtype such as IDENTITYPROOF.AADHAAR."""
    file_name: Name
    """The name to show, and to download it under."""
    upload_id: Annotated[int, IdOf(Upload)] | None = None
    """From `POST /documents`, by the same key."""
    external_id: Name | None = None
    """Its id in another store. Duebook never fetches it."""


@dataclass(frozen=True)
class Stored:
    id: int
    media_type: str
    size: int
    sha256: str


async def store(tx: Transaction, content: bytes) -> Stored:
    media_type = next((t for t, start in SIGNATURES.items() if content.startswith(start)), None)
    if media_type is None:
        raise Refusal(Code.INVALID_INPUT, "The file's content is not a PDF, a PNG or a JPEG.")
    await tx.db.execute(
        delete(Upload).where(
            col(Upload.tenant_id) == tx.tenant.id,
            not_(Upload.attached),
            col(Upload.created_at) < tx.now - UNATTACHED_LIFETIME,
        )
    )
    sha256 = hashlib.sha256(content).hexdigest()
    upload_id = await tx.db.value(
        f"""
        insert into upload
            (id, tenant_id, actor_id, media_type, size, sha256, content, attached, created_at)
        select {NEXT_ID_BLOCK} * {IDS_PER_BLOCK}, :tenant, :actor, :type, :size, :sha256, :content,
            false, :now
        where (select count(*) from upload
               where tenant_id = :tenant and actor_id = :actor and not attached) < {MAX_UNATTACHED}
        returning id
        """,
        tenant=tx.tenant.id,
        actor=tx.caller.id,
        type=media_type,
        size=len(content),
        sha256=sha256,
        content=content,
        now=tx.now,
    )
    if upload_id is None:
        message = f"{MAX_UNATTACHED} of this key's uploads are on no amendment. Use those first."
        raise Refusal(Code.INVALID_STATE, message)
    return Stored(upload_id, media_type, len(content), sha256)


async def content_of(session: CallerContext, document_id: int) -> tuple[Document, bytes] | None:
    """A stored document, if the caller may see its amendment."""
    stored = select(Document).where(
        Document.id == document_id, col(Document.upload_id).is_not(None)
    )
    for document in await session.visible(stored):
        content = select(Upload.content).where(Upload.id == document.upload_id)
        return document, await session.db.value(content)
    return None


def check_complete(tx: Transaction, amendment: Amendment, types: Sequence[str]) -> None:
    reasons = tx.config.amendments.reasons
    if amendment.reason not in reasons:
        message = f"This tenant does not take that reason. Use one of: {', '.join(reasons)}."
        raise Refusal(Code.INVALID_INPUT, message, "reason")
    missing = [
        needed
        for needed in reasons[amendment.reason].documents
        if not any(given == needed or given.startswith(f"{needed}.") for given in types)
    ]
    if missing:
        message = f"{amendment.reason} also needs these documents: {', '.join(missing)}."
        raise Refusal(Code.DOCUMENT_MISSING, message, "documents")


async def attach(tx: Transaction, amendment: Amendment, inputs: Sequence[DocumentInput]) -> None:
    """Make `inputs` the amendment's documents."""
    check_complete(tx, amendment, [input.document_type for input in inputs])
    earlier = await tx.load(select(Document).where(Document.amendment_id == amendment.id))
    for document in earlier:
        document.replaced = True
    # Knowing an upload's id is not enough: it is the caller's, or on this amendment already.
    on_amendment = is_in(Upload.id, [document.upload_id for document in earlier])
    records = await tx.db.records(
        update(Upload)
        .where(
            col(Upload.tenant_id) == tx.tenant.id,
            is_in(Upload.id, [input.upload_id for input in inputs]),
            or_(Upload.actor_id == tx.caller.id, on_amendment),
        )
        .values({Upload.attached: True})
        .returning(col(Upload.id), col(Upload.media_type), col(Upload.size), col(Upload.sha256))
    )
    uploads = {record["id"]: Stored(*record) for record in records}

    refusals = Refusals()
    for n, input in enumerate(inputs):
        document = Document(
            account_id=amendment.account_id,
            amendment_id=amendment.id,
            service=amendment.service,
            **input.model_dump(),
        )
        if (input.upload_id is None) == (input.external_id is None):
            refusals.add(Code.INVALID_INPUT, "Give either uploadId or externalId.", "documents", n)
        elif stored := uploads.get(input.upload_id):
            document.media_type, document.size = stored.media_type, stored.size
            document.sha256 = stored.sha256
        elif input.upload_id is not None:
            refusals.add(Code.NOT_FOUND, "There is no such upload.", "documents", n, "upload_id")
        tx.add(document)
    refusals.raise_any()
