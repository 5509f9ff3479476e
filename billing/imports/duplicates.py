"""Recognises what an earlier upload made, so that nobody is charged or credited twice."""

from collections import defaultdict
from collections.abc import Sequence

from auth.scope import scope
from billing.core.transaction import Transaction
from billing.errors import Code
from billing.imports.kinds import Kind, Unit
from models.db.light_rows import light
from models.imports import Import, ImportMark


async def screen(tx: Transaction, kind: Kind, of: Import, units: Sequence[Unit]) -> None:
    """Skip the units that were made before, and fail those that may have been."""
    # What is out of scope looks absent, and the operation refuses it in its own words.
    records = await tx.db.records(
        "select m.*, t.stands from (select * from import_mark where slot = any(:slots)"
        " union select * from import_mark where reference = any(:references)) m,"
        f" lateral (select {kind.stands} as stands"
        f" from {kind.subject.table} t where t.id = m.subject_id"
        f" and {scope(tx.caller, kind.subject, permission=kind.permission)} limit 1) t",
        **tx.caller.params,
        slots=[unit.slot for unit in units],
        references=[unit.reference for unit in units if unit.reference],
    )
    marks: dict[tuple[str | None, str | None], list[ImportMark]] = defaultdict(list)
    standing = set()
    for record in records:
        mark = ImportMark.of(record)
        marks[mark.slot, None].append(mark)
        marks[None, mark.reference].append(mark)
        if record["stands"]:
            standing.add(mark)

    first_rows: dict[str, int] = {}
    for unit in units:
        entry = unit.entries[0]
        earlier = marks[None, unit.reference] if unit.reference else marks[unit.slot, None]
        same = next((mark for mark in earlier if mark.content == unit.content), None)
        first = entry.row.number
        if unit.reference:
            first = first_rows.setdefault(unit.reference, first)
        if first != entry.row.number:
            entry.fail("reference", f"Row {first} has this reference too.", Code.DUPLICATE)
        elif same and same.import_id == of.id:
            column = "reference" if unit.reference else None
            entry.fail(column, "Another row of this file says the same.", Code.DUPLICATE)
        elif same:
            unit.skipped, unit.subject_id = True, same.subject_id
        elif unit.reference and standing.intersection(earlier):
            noun = kind.subject.table
            message = f"A {noun} with this reference was uploaded before, with other values."
            entry.fail("reference", f"{message} Cancel it first, or correct this.", Code.DUPLICATE)
        elif not of.options.get("allow_similar") and any(
            mark in standing and mark.import_id != of.id and not (mark.reference and unit.reference)
            for mark in marks[unit.slot, None]
        ):
            message = (
                f"An earlier upload made {kind.similar}, and its values differ."
                " Change that one instead, or give --allow-similar if this is a further one."
            )
            entry.fail(None, message, Code.DUPLICATE)


def remember(tx: Transaction, of: Import, unit: Unit, subject_id: int) -> None:
    tx.add(
        light(ImportMark)(
            import_id=of.id,
            subject_id=subject_id,
            slot=unit.slot,
            reference=unit.reference,
            content=unit.content,
        )
    )
