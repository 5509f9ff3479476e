"""The fault drill in short, and that its audit can fail."""

import tempfile
from decimal import Decimal
from pathlib import Path

import pytest

from benchmarks.faults import audit
from benchmarks.faults.drill import drill
from benchmarks.faults.traffic import Request
from billing.ids import encode_id


@pytest.mark.heavy
async def test_nothing_is_lost_or_doubled_when_processes_and_postgresql_are_killed():
    with tempfile.TemporaryDirectory() as folder:
        figures, problems = await drill(Path(folder), kills=4, crowd=False)
    assert problems == []
    assert figures["kills"] == {"worker": 1, "api": 1, "postmaster": 1, "postgresql": 1}
    assert figures["failures that clients saw"]["UNAVAILABLE"] > 0
    assert figures["webhooks received"] >= figures["events"] > 0


FIRST, SECOND = (1, "A0", Decimal(5)), (2, "A1", Decimal(7))


def audited(outcome="acknowledged", rows=(FIRST, SECOND), extra=0, events=(1, 2), heard=None):
    ids = [encode_id("Demand", n) for n in (1, 2) if outcome == "acknowledged"]
    request = Request("k0", "demandCreateMany", {}, [FIRST[1:], SECOND[1:]], outcome, ids)
    owed = {a: 10 + extra + sum(r[2] for r in rows if r[1] == a) for a in ("A0", "A1")}
    stored = audit.Stored({"k0": list(rows)}, owed, [], set(), {100 + n for n in events}, [])
    messages = {
        encode_id("Event", 100 + n): {
            "type": "demand.created",
            "data": {"subjectId": encode_id("Demand", n)},
        }
        for n in (events if heard is None else heard)
    }
    return audit.problems([request], {"A0": 10, "A1": 10}, stored, messages)


def test_the_audit_accepts_all_or_nothing_from_a_request_that_got_no_answer():
    assert audited() == audited("unknown") == audited("unknown", rows=(), events=()) == []


@pytest.mark.parametrize(
    ("damage", "says"),
    [
        ({"rows": ()}, "left these rows"),
        ({"rows": (FIRST, SECOND, (3, "A0", Decimal(5)))}, "left these rows"),
        ({"outcome": "unknown", "rows": (FIRST,)}, "left these rows"),
        ({"outcome": "dry run"}, "left these rows"),
        ({"extra": Decimal("0.01")}, "A0 should owe 15, and owes 15.01"),
        ({"events": (1,)}, "had 0 events"),
        ({"events": (1, 2, 3), "heard": (1, 2)}, "not both stored and delivered"),
    ],
    ids=["lost", "doubled", "half", "dry run kept", "a cent", "no event", "undelivered"],
)
def test_the_audit_finds_each_kind_of_loss(damage, says):
    assert says in "\n".join(audited(**damage))
