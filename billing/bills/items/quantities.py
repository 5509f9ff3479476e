"""The quantities that an item is priced with, and those that staff put in their place.

An item keeps a list of entries: a code, a first day and a value. An override's entries also list
the values that it replaced, and it gives way on the days for which any other has been set since.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from billing.rules.rating import Timeline
from models.bills import BillItem

Timelines = Mapping[str, Timeline[Decimal]]
Entry = dict[str, Any]


def constant(values: Mapping[str, Decimal]) -> dict[str, Timeline[Decimal]]:
    return {code: [(date.min, value)] for code, value in values.items()}


def stored_quantities(timelines: Timelines, first: date, last: date) -> list[Entry]:
    """The values in force at some time in a period."""
    stored = []
    for code, timeline in timelines.items():
        clipped = {max(since, first): value for since, value in timeline if since <= last}
        stored += [{"code": code, "from": str(d), "value": f"{v:f}"} for d, v in clipped.items()]
    return stored


def override(item: BillItem, values: Mapping[str, Decimal], in_force: Timelines) -> None:
    replaced = stored_quantities(in_force, item.period_from, item.period_to)
    item.quantities = [
        *(kept for kept in item.quantities or () if kept["code"] not in values),
        *(
            entry | {"replaces": [old["value"] for old in replaced if old["code"] == entry["code"]]}
            for entry in stored_quantities(constant(values), item.period_from, item.period_to)
        ),
    ]
    item.quantities_overridden = True


def refresh(item: BillItem, in_force: Timelines, earlier: BillItem | None) -> None:
    """Take the quantities now in force, under the overrides that `earlier` had."""
    kept = (earlier.quantities or ()) if earlier and earlier.quantities_overridden else ()
    entries = stored_quantities(in_force, item.period_from, item.period_to)
    overrides = {entry["code"]: entry for entry in kept if "replaces" in entry}
    if kept and not overrides:  # Version 0.1 did not note which were overridden, so all stay.
        codes = {entry["code"] for entry in kept}
        item.quantities = [*kept, *(entry for entry in entries if entry["code"] not in codes)]
        item.quantities_overridden = True
        return
    item.quantities = [entry for entry in entries if entry["code"] not in overrides]
    for code, entry in overrides.items():
        own = [each for each in entries if each["code"] == code]
        item.quantities += _under(entry, own, item.period_from)
    item.quantities_overridden = any("replaces" in entry for entry in item.quantities)


def _under(override: Entry, entries: Sequence[Entry], first: date) -> list[Entry]:
    replaced = set(map(Decimal, override["replaces"]))
    by_day = {str(first): override} | {
        entry["from"]: override if Decimal(entry["value"]) in replaced else entry
        for entry in entries
    }
    result, previous = [], None
    for day, entry in by_day.items():
        if entry is not previous:
            result.append(entry | {"from": day})
        previous = entry
    return result


def timelines(item: BillItem, in_force: Timelines) -> Timelines:
    """The item's own values, amid the obligation's for the other days of its billing period."""
    own: dict[str, list[tuple[date, Decimal]]] = defaultdict(list)
    for entry in item.quantities or ():
        own[entry["code"]].append((date.fromisoformat(entry["from"]), Decimal(entry["value"])))
    overridden = {entry["code"] for entry in item.quantities or () if "replaces" in entry}
    for code, values in own.items():
        others = in_force.get(code, ())
        if values[0][0] == item.period_from and code in overridden:
            values[0] = (date.min, values[0][1])
        elif values[0][0] == item.period_from:
            values[:0] = [change for change in others if change[0] < item.period_from]
        if code not in overridden:
            values += [change for change in others if change[0] > item.period_to]
    return own
