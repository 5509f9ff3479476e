"""Files of demands. A row is a line."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from sqlmodel import col

from auth.errors import Forbidden
from auth.permissions import Permission
from billing.core.transaction import Transaction
from billing.demands import creation as demands
from billing.demands.lines import MAX_LINES
from billing.errors import Refusal
from billing.imports.entries import agreed, parsed
from billing.imports.kinds import Claim, Entry, Kind, Type, Unit, digest, loosely
from models.demands import Demand, DemandStatus
from models.imports import ImportKind

_PLACE = ("service", "consumer_code", "period_from", "period_to")
_OF_DEMAND = (*_PLACE, "reference", "demand_description", "template", "metadata")
_OF_LINE = {
    "tax_head": Type.CODE,
    "amount": Type.MONEY,
    "description": Type.TEXT,
    "distribution_code": Type.CODE,
    "show_on_bill": Type.FLAG,
    "in_summary": Type.FLAG,
    "memo_only": Type.FLAG,
}


def _units(tx: Transaction, entries: Sequence[Entry]) -> Iterator[Unit]:
    """`entries` share a reference, or else a consumer code."""
    groups: dict[tuple[Any, ...], list[Entry]] = defaultdict(list)
    for entry in entries:
        _check_place(tx, entry)
        named_by = ("service",) if "reference" in entry.values else _PLACE
        groups[tuple(map(entry.values.get, named_by))].append(entry)
    # Raising a demand without a line that may be its own would bill the wrong amount.
    unplaced = {key: group[0] for key, group in groups.items() if None in key}
    for key, group in groups.items():
        unit = Unit(group)
        unit.waits_for = next(
            (e for unplaced_row, e in unplaced.items() if _may_be(unplaced_row, key)), None
        )
        _build(tx, unit)
        yield unit


def _may_be(unplaced_row: tuple[Any, ...], key: tuple[Any, ...]) -> bool:
    return all(part in (None, other) for part, other in zip(unplaced_row, key, strict=False))


def _check_place(tx: Transaction, entry: Entry) -> None:
    """Leaves out the values that cannot say which demand the row belongs to."""
    entry.require(*_PLACE)
    values = entry.values
    if "service" in values:
        try:
            tx.config.service(values["service"])
            tx.require_services([values["service"]])
        except Refusal as refusal:
            entry.fail("service", str(refusal), refusal.errors[0].code)
            del values["service"]
        except Forbidden as error:
            entry.fail("service", error.message, error.code)
    first, last = values.get("period_from"), values.get("period_to")
    if first and last and last < first:
        entry.fail("period_to", "The period ends before it starts.")
        del values["period_to"]


def _build(tx: Transaction, unit: Unit) -> None:
    quantities = sorted({column for entry in unit.entries for column in entry.family("quantity")})
    values = agreed(unit, (*_OF_DEMAND, *quantities))
    lines = _lines(unit, needed=not (quantities or "template" in values))
    if any(entry.errors for entry in unit.entries):
        return
    content = digest(values, sorted(map(digest, lines)))

    for n, column in enumerate(quantities):
        unit.sources["quantities", n] = unit.sources[column,]
        quantity = {"code": column.partition(":")[2], "value": values.pop(column)}
        values.setdefault("quantities", []).append(quantity)
    if "demand_description" in values:
        unit.sources["description",] = unit.sources["demand_description",]
        values["description"] = values.pop("demand_description")
    reference = values.pop("reference", None)
    if reference and isinstance(metadata := values.get("metadata", {}), dict):
        values["metadata"] = {"reference": reference} | metadata

    unit.input = parsed(unit, demands.DemandCreateInput, values | {"lines": lines}, tx.config)
    service, code, *period = (values[column] for column in _PLACE)
    unit.slot, unit.content = digest(service, loosely(code), period), content
    unit.reference = digest(service, loosely(reference)) if reference else None
    first = unit.entries[0]
    if unit.reference:
        unit.claims.append(Claim((unit.reference,), "reference", first, "reference"))
    if tx.config.services[service].one_demand_per_period:
        unit.claims.append(
            Claim((service, code, *period), "consumer and period", first, "period_from")
        )


def _lines(unit: Unit, *, needed: bool) -> list[dict[str, Any]]:
    lines: list[dict[str, Any]] = []
    for entry in unit.entries:
        line, characteristics = entry.pick(*_OF_LINE), entry.family("characteristic")
        if not (line or characteristics or needed):
            continue
        entry.require("tax_head", "amount")
        if len(lines) == MAX_LINES:
            entry.fail(None, f"A demand has at most {MAX_LINES} lines, and this is one more.")
        unit.sources["lines", len(lines)] = entry, None
        for n, column in enumerate(characteristics):
            unit.sources["lines", len(lines), "characteristics", n] = entry, column
            value = {"type": column.partition(":")[2], "value": entry.values[column]}
            line.setdefault("characteristics", []).append(value)
        lines.append(line)
    return lines


async def _apply(tx: Transaction, units: Sequence[Unit]) -> None:
    made = await demands.create_each(tx, [unit.input for unit in units])
    for unit, demand in zip(units, made, strict=True):
        unit.subject_id = demand.id


DEMANDS = Kind(
    name=ImportKind.DEMANDS,
    permission=Permission.DEMAND_WRITE,
    subject=Demand,
    stands=col(Demand.status) != DemandStatus.CANCELLED,
    columns={
        "service": Type.CODE,
        "consumer_code": Type.CODE,
        "period_from": Type.DATE,
        "period_to": Type.DATE,
        **_OF_LINE,
        "reference": Type.CODE,
        "demand_description": Type.TEXT,
        "template": Type.CODE,
        "currency": Type.CHOICE,
        "metadata": Type.JSON,
    },
    required=(*_PLACE, "tax_head", "amount"),
    families={"quantity": Type.NUMBER, "characteristic": Type.CODE},
    aliases={"externalreference": "reference", "linedescription": "description"},
    batched_by=("reference", "consumer_code"),
    similar="a demand for this consumer and period",
    units=_units,
    apply=_apply,
)
