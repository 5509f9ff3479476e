"""A print extract as a ZIP of PDFs and an index.

Its data is stored when it is made. Its templates are stored by its first whole download, and no
sooner, so that a template that does not compile can still be mended.
"""

import hashlib
import logging
from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import closing
from decimal import Decimal
from functools import partial
from pathlib import Path

from sqlmodel import col, select

from billing.core.session import CallerContext
from billing.core.transaction import Transaction
from billing.extracts import printing
from billing.extracts.printing import PrintExtractCreateInput
from gateways.printing.archive import Archive
from gateways.printing.bills import Copy, load_bills
from gateways.printing.formats import Data
from gateways.printing.render_queue import RenderQueue
from gateways.printing.renderer import TemplateError
from gateways.shared.csv_writer import Cell, csv_file
from models.db.statements import constant, is_in, param
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
from models.extracts import PrintedCopy, PrintExtract, TemplateFile

log = logging.getLogger("duebook")

_COPIES_AT_ONCE = 50
_COLUMNS = (
    *("extract", "file", "method", "copies", "name", "address", "inserts", "format"),
    *("account_number", "bill_number", "due_date", "amount_due", "currency", "final", "sha256"),
)


async def create(tx: Transaction, input: PrintExtractCreateInput) -> PrintExtract | None:
    async def load(ready: printing.Ready) -> list[Data]:
        return await load_bills(tx.session, [Copy(bill, routing) for routing, bill in ready])

    return await printing.create(tx, input, load)


def file_name(extract: PrintExtract) -> str:
    return f"print-{extract.number:06}.zip"


async def write(
    session: CallerContext, render_queue: RenderQueue, extract: PrintExtract
) -> AsyncGenerator[bytes, None]:
    """Holds one PDF at a time, and no connection while the reader takes it."""
    sources = await _kept_templates(session, extract) or await render_queue.in_turn(
        partial(render_queue.renderer.sources, session.tenant.code)
    )
    compiler = await render_queue.in_turn(partial(render_queue.renderer.compiler, sources))
    with closing(compiler), closing(Archive()) as archive:
        index = []
        async for copy in _copies(session, extract):
            pdf = await render_queue.in_turn(partial(compiler.compile, copy.data))
            index.append(_index_row(extract, copy, pdf))
            yield archive.add(copy.file_name, pdf)
        ending = archive.add("index.csv", csv_file([_COLUMNS, *index])) + archive.finish()
    if extract.sha256 is None:
        await _keep(session, extract, sources, archive.sha256)
    elif extract.sha256 != archive.sha256:
        log.warning(
            "Print extract %s of %s has the same content as at first, but not the same bytes:"
            " a font or the version of Typst has changed.",
            extract.number,
            session.tenant.code,
        )
    yield ending


async def _copies(session: CallerContext, extract: PrintExtract) -> AsyncIterator[PrintedCopy]:
    following = (
        select(PrintedCopy)
        .where(PrintedCopy.extract_id == extract.id, col(PrintedCopy.id) > param("after"))
        .order_by(col(PrintedCopy.id))
        .limit(constant(_COPIES_AT_ONCE))
    )
    after = 0
    while copies := await session.db.rows(following, after=after):
        for copy in copies:
            yield copy
        after = copies[-1].id


def _index_row(extract: PrintExtract, copy: PrintedCopy, pdf: bytes) -> list[Cell]:
    data = copy.data
    return [
        extract.number,
        copy.file_name,
        copy.method.value,
        copy.copies,
        data["recipient"]["name"],
        data["recipient"]["address"],
        "\n".join(copy.inserts),
        data["format"],
        data["account"]["number"],
        data["number"],
        data["due"]["iso_date"],
        Decimal(data["due"]["plain_amount"]),
        data["currency"],
        "yes" if data["final"] else "no",
        hashlib.sha256(pdf).hexdigest(),
    ]


async def _kept_templates(session: CallerContext, extract: PrintExtract) -> dict[Path, bytes]:
    if extract.templates is None:
        return {}
    files = await session.db.rows(
        select(TemplateFile).where(
            TemplateFile.tenant_id == extract.tenant_id,
            is_in(TemplateFile.sha256, extract.templates.values()),
        )
    )
    contents = {file.sha256: file.content for file in files}
    return {Path(name): contents[digest] for name, digest in extract.templates.items()}


async def _keep(
    session: CallerContext, extract: PrintExtract, sources: Mapping[Path, bytes], sha256: str
) -> None:
    digests = {path.name: hashlib.sha256(content).hexdigest() for path, content in sources.items()}
    kept = await session.database.value(
        f"""
        with files as (
            insert into template_file (id, tenant_id, sha256, content)
            select {NEXT_ID_BLOCK} * {IDS_PER_BLOCK}, :tenant, sha256, content
            from unnest(:digests::text[], :contents::bytea[]) f (sha256, content)
            order by sha256 on conflict do nothing)
        update print_extract
        set sha256 = coalesce(sha256, :sha256), templates = coalesce(templates, :templates)
        where id = :id returning templates
        """,
        tenant=extract.tenant_id,
        digests=list(digests.values()),
        contents=list(sources.values()),
        id=extract.id,
        sha256=sha256,
        templates=digests,
    )
    if kept != digests:
        raise TemplateError("Another download ended first, with other templates. Download again.")
