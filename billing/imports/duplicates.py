"""Recognises what an earlier upload made, so that nobody is charged or credited twice."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from sqlalchemy import Select, true, union
from sqlmodel import select

from auth.scope import in_scope
from billing.core.paging import as_condition
from billing.core.transaction import Transaction
from billing.errors import Code
from billing.imports.kinds import Kind, Unit
from models.base import Row
from models.db.light_rows import light
from models.db.statements import Condition, constant, is_in, param
from models.imports import Import, ImportMark

_MARKS = union(
    select(ImportMark).where(is_in(ImportMark.slot, param("slots"))),
    select(ImportMark).where(is_in(ImportMark.reference, param("references"))),
).subquery("mark")


@lru_cache(maxsize=256)
def _marks_on(
    subject: type[Row], stands: Condition | str, allowed: Condition
) -> Select[*tuple[Any, ...]]:
    """The marks whose subjects are `allowed`, each with whether its subject still counts."""
    made = (
        select(as_condition(subject, stands).label("stands"))
        .select_from(subject)
        .where(subject.id == _MARKS.c.subject_id, allowed)
        .limit(constant(1))
        .lateral("made")
    )
    return _MARKS.select().add_columns(made.c.stands).join_from(_MARKS, made, true())


async def screen(tx: Transaction, kind: Kind, of: Import, units: Sequence[Unit]) -> None:
    """Skip the units that were made before, and fail those that may have been."""
    # What is out of scope looks absent, and the operation refuses it in its own words.
    allowed = in_scope(tx.caller, kind.subject, kind.permission)
    records = await tx.db.records(
        _marks_on(kind.subject, kind.stands, allowed),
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
