"""Stores a file's rows as text, and learns from them how it writes dates and numbers."""

import asyncio
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from billing.core.transaction import Transaction
from billing.errors import Code, Refusal
from billing.imports import dates, numbers, unplaced_rows
from billing.imports.kinds import Kind, Type
from models.db.unit_of_work import IDS_PER_BLOCK, NEXT_ID_BLOCK
from models.imports import Import, ImportRowStatus

MAX_ROWS = 2_000_000
_ROWS_PER_INSERT = 2000
_BYTES_PER_INSERT = 4 * 1024 * 1024

_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")
_PADDING = re.compile(r"[\s\x00\x1a\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]*")
_NO_BREAK = re.compile(r"[\u00a0\u2007\u202f]")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')


@dataclass(slots=True)
class Record:
    """A row as a file gave it. See `ImportRow` for the fields."""

    number: int
    cells: dict[str, str] = field(default_factory=dict)
    exact: list[str] = field(default_factory=list)
    damage: dict[str, str] = field(default_factory=dict)


@dataclass
class Source:
    """A file that has not been read yet. Reading it fills `ignored_columns`."""

    name: str | None
    digest: str
    records: Iterator[Record]
    ignored_columns: list[str]


def tidy(text: str) -> str:
    """A cell without what its writer cannot see, and in a form that can be stored."""
    text = text.strip()
    if not (text.isascii() and text.isprintable()):
        start, end = (_PADDING.match(way).end() for way in (text, text[::-1]))  # type: ignore[union-attr]
        # A substitute character is a control code too, so validation still refuses the cell.
        text = _UNSTORABLE.sub("\x1a", text[start : len(text) - end])
        text = unicodedata.normalize("NFC", _NO_BREAK.sub(" ", text.replace("\r\n", "\n")))
    if text.startswith('="') and (kept := _KEPT_AS_TEXT.fullmatch(text)):
        return kept[1].strip()
    return text


def too_many_rows() -> Refusal:
    return Refusal(Code.INVALID_INPUT, f"A file has at most {MAX_ROWS} rows. Split it.")


class _Evidence:
    """What a file's values prove. Where they contradict each other, they prove nothing."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.seen: dict[str, set[str | None]] = {"date_format": set(), "decimal_mark": set()}

    def note(self, record: Record) -> None:
        for column, text in record.cells.items() if not record.damage else ():
            kind = self.kind.type_of(column)
            if kind is Type.DATE:
                self.seen["date_format"].add(dates.proves(text))
            elif (kind is Type.MONEY or kind is Type.NUMBER) and column not in record.exact:
                self.seen["decimal_mark"].add(numbers.proves(text))

    def proven(self) -> dict[str, str | None]:
        found = {name: ways - {None} for name, ways in self.seen.items()}
        return {name: ways.pop() for name, ways in found.items() if len(ways) == 1}


async def stage(
    tx: Transaction, kind: Kind, of: Import, source: Source, progress: Callable[[int], None]
) -> None:
    first_id = await tx.db.value(f"select {NEXT_ID_BLOCK}") * IDS_PER_BLOCK
    evidence, count = _Evidence(kind), 0

    def read_some() -> list[dict[str, Any]]:
        rows, size = [], 0
        for row_id, record in enumerate(islice(source.records, _ROWS_PER_INSERT), first_id + count):
            evidence.note(record)
            unplaced_rows.flag_bad_reference(kind, record.cells, record.damage)
            rows.append(
                {
                    "id": row_id,
                    "number": record.number,
                    "batch_key": kind.batch_key(record.cells, record.damage, record.number),
                    "cells": record.cells,
                    "exact": record.exact,
                    "damage": record.damage or None,
                }
            )
            size += sum(map(len, record.cells.values()))
            if size > _BYTES_PER_INSERT:
                break
        return rows

    while rows := await asyncio.to_thread(read_some):
        count += len(rows)
        if count > MAX_ROWS:
            raise too_many_rows()
        await tx.db.execute(
            "insert into import_row"
            " (tenant_id, import_id, actor_id, status, id, number, batch_key, cells, exact, damage)"
            " select :tenant, :id, :actor, 'PENDING', id, number, batch_key, cells, exact, damage"
            " from jsonb_populate_recordset(null::import_row, :rows)",
            tenant=of.tenant_id,
            id=of.id,
            actor=of.actor_id,
            rows=rows,
        )
        progress(count)
    if not count:
        raise Refusal(Code.INVALID_INPUT, "The file has no rows to upload.")
    of.proven, of.ignored_columns = evidence.proven(), source.ignored_columns
    of.counts = of.counts | {ImportRowStatus.PENDING.value: count}
