"""The manual against the code. Its GraphQL and curl examples run in test_demo.py."""

import re
import shlex
from datetime import date
from decimal import Decimal
from itertools import product
from typing import get_args

import pytest
from pydantic import BaseModel
from typer.main import get_command

from billing.config.document import read_config
from billing.config.tenant import Config
from billing.errors import Refusal
from billing.rules.lifecycle import BILL_NEEDS, ITEM_NEEDS, BillFacts, ItemFacts, unmet
from billing.rules.periods import Ending, PeriodRule, due_periods
from duebook import presets
from duebook.cli import app
from models.bills import Bill, BillItem, BillItemStatus, BillStatus
from tests.support.api import by_head
from tests.support.manual import PAGES, blocks, over, page, prose, table
from tests.support.processes import ROOT


def pages_with(language):
    found = [path for path in PAGES if blocks(path.read_text(encoding="utf-8"), language)]
    return pytest.mark.parametrize("path", found, ids=lambda path: path.name)


def anchors(path):
    headings = re.findall(r"^#+ (.+)", prose(path.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_every_relative_link_resolves(path):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(path.read_text(encoding="utf-8"))):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def mistakes_in(document):
    try:
        read_config(document)
    except Refusal as refusal:
        return [error.message for error in refusal.errors]
    return []


@pages_with("toml")
def test_every_toml_example_is_valid_over_its_preset_or_else_over_some(path):
    for example in blocks(path.read_text(encoding="utf-8"), "toml"):
        comment = re.match(r"#.*|", example)[0]
        names = [name for name in presets.NAMES if name in comment] or presets.NAMES
        found = {name: mistakes_in(over(name, example)) for name in names}
        assert [] in found.values(), (example, found)


@pages_with("sh")
def test_every_command_line_names_real_commands_and_flags(path):
    script = "".join(blocks(path.read_text(encoding="utf-8"), "sh")).replace("\\\n", " ")
    for line in re.findall(r"^duebook (.+)", script, re.MULTILINE):
        command, words = get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        flags = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= flags, line


def keys_of(annotation, prefix=""):
    """Every key under a type, as a dotted path without the codes that a tenant chooses."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield prefix + name
            yield from keys_of(field.annotation, f"{prefix}{name}.")
    for argument in get_args(annotation):
        yield from keys_of(argument, prefix)


def test_the_configuration_page_lists_every_key_and_no_other():
    listed = set()
    for section in re.split(r"^#+ ", prose(page("configuration.md")), flags=re.MULTILINE):
        if "| Key |" not in section:
            continue
        heading = re.match(r"`(.+)`|", section)[1] or ""
        for key in (key for row in table(section, "Key") for key in row[0].split(", ")):
            steps = [step for step in re.findall(r"\w+", f"{heading}.{key}") if step != "CODE"]
            listed |= {".".join(steps[: n + 1]) for n in range(len(steps))}
    assert listed == set(keys_of(Config))


def drawn(diagram, actions):
    """The (state, action) pairs among a state diagram's arrows."""
    arrows = re.findall(r"(\w+) --> \S+: (.+)", diagram)
    return {(state, a) for state, label in arrows for a in label.split(", ") if a in actions}


def test_the_bill_diagram_draws_each_change_of_state_where_the_lifecycle_allows_it():
    diagram = blocks(page("bills.md"), "mermaid")[0]
    complete = set(re.findall(r"[A-Z_]{2,}", diagram.partition("state Complete")[2]))
    bills = [Bill.model_construct(status=status) for status in BillStatus]
    assert complete == {bill.status for bill in bills if bill.is_issued}
    assert drawn(diagram, BILL_NEEDS) == {
        ("Complete" if bill.is_issued else bill.status, action)
        for bill, action in product(bills, ("COMPLETE", "DELETE", "REOPEN", "CANCEL"))
        if not unmet(BILL_NEEDS[action], BillFacts(bill, frozenset(), True, False, False))
    }


def test_the_table_of_actions_has_each_action_with_its_mutation():
    listed = {row[0]: row[1] for row in table(page("bills.md"), "Action", "Mutation")}
    assert listed == {action: re.search(r"`(\w+)`", action.description)[1] for action in BILL_NEEDS}


def test_the_item_diagram_draws_exactly_what_the_lifecycle_allows():
    diagram = blocks(page("bills.md"), "mermaid")[1]
    bill = Bill.model_construct(status=BillStatus.ACTIVE)
    items = [BillItem.model_construct(status=status, quantities=()) for status in BillItemStatus]
    assert drawn(diagram, ITEM_NEEDS) == {
        (item.status, action)
        for item, (action, needs) in product(items, ITEM_NEEDS.items())
        if not unmet(needs, ItemFacts(item, bill, freeze_at_will=True))
    }


def test_periods_start_and_end_as_the_table_says():
    for ending, _, start, ends in table(page("bills.md"), "`ends`")[2:]:
        rule = PeriodRule(Ending(ending))
        periods = list(due_periods(rule, date(2026, 1, 31), None, None, date(2026, 5, 15)))
        days = [periods[0][0], *(last for _, last in periods)]
        assert [f"{day.day} {day:%B}" for day in days] == [start, *ends.split(", ")]


async def test_the_rating_examples_give_the_amounts_in_the_text(tenant):
    text = page("bills.md")
    api = await tenant(document=over("county", *blocks(text, "toml")))
    house = await api.query(blocks(text, "graphql")[1])
    assert [line["amount"] for line in house["lines"]] == ["480.00", "-96.00", "96.00", "9.00"]
    assert house["amount"] == "489.00"
    january = 'rate: "FEES", periodFrom: "2026-01-01", periodTo: "2026-01-31", charges: "100.00"'
    tax = await api.query(f"{{ rateCheck(input: {{{january}}}) {{ lines {{ amount }} }} }}")
    assert [line["amount"] for line in tax["lines"]] == ["3.87", "2.22"]


@pytest.mark.parametrize("row", table(page("payments.md"), "`apportioning`"), ids=lambda r: r[0])
async def test_a_part_payment_is_divided_as_the_table_says(tenant, row):
    strategy, _, tax, cess = row
    service = f"""[services.WS]
        apportioning = "{strategy}"
        tax_heads = {{ WS_CHARGE.share = 50, WS_WATER_CESS.share = 25 }}"""
    api = await tenant(document=over("municipal", service))
    await api.billed(WS_CHARGE=100, WS_WATER_CESS=20)
    paid = {"WS_WATER_CESS": 0} | by_head((await api.pay("60"))["allocations"])
    assert paid == {"WS_CHARGE": Decimal(tax), "WS_WATER_CESS": Decimal(cess)}


async def test_a_debt_grows_as_the_table_of_late_fees_says(tenant):
    text = page("late-fees.md")
    api = await tenant(document=over("municipal", blocks(text, "toml")[0]))
    assert (await api.billed(WS_CHARGE=54))["dueDate"] == "2026-07-16"
    for months, *fees, owed in table(text, "Months late"):
        await api.advance(f"2026-{6 + int(months):02}-17T12:00:00+05:30")
        assert (await api.account("balance"))["balance"] == owed
        assert 54 + sum(map(Decimal, fees)) == Decimal(owed)


async def test_the_second_approver_is_needed_only_above_the_limit(tenant):
    api = await tenant(document=over("municipal", *blocks(page("amendments.md"), "toml")))
    approver, commissioner = await api.as_role("APPROVER"), await api.as_role("COMMISSIONER")
    await api.billed(WS_CHARGE=50_000)

    async def approve(who, amendment):
        return (await who.do("amendmentApprove", "status", id=amendment["id"]))["status"]

    assert await approve(approver, await api.amend(WS_CHARGE=-10_000)) == "CONSUMED"
    large = await api.amend(WS_CHARGE="-10000.01")
    assert await approve(approver, large) == "IN_WORKFLOW"
    other = await api.as_role("APPROVER")
    assert (await other.node(large["id"], "Amendment", "availableActions"))[
        "availableActions"
    ] == []
    assert await approve(commissioner, large) == "CONSUMED"


def test_the_mutation_that_contributing_quotes_is_in_the_code():
    [quoted] = blocks((ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"), "python")
    assert quoted in (ROOT / "resolvers" / "payments.py").read_text(encoding="utf-8")
