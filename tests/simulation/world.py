"""One run: a new tenant with two accounts, their models, and the steps taken on them."""

import json
from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal

from billing.ids import decode_id
from duebook.presets import preset
from tests.simulation import (  # noqa: F401
    agreement,
    bill_rules,
    money_rules,
    obligation_rules,
    tenant_rules,
    upload_rules,
)
from tests.simulation.model import Account
from tests.simulation.rows import Holding
from tests.simulation.step import LATE_WORKER, RULES, UPLOAD, NotNow, Step
from tests.simulation.tariffs import FIRST_DAY
from tests.support import uploads

OUTCOMES = ("accepted", "refused", "dry run")
ASSESSED_VALUE = 123_457


@dataclass
class Tally:
    runs: int = 0
    # Steps after which every check passed, by preset.
    steps: Counter = field(default_factory=Counter)
    # By (mutation, outcome).
    outcomes: Counter = field(default_factory=Counter)
    # What the clock did, which no mutation names.
    events: Counter = field(default_factory=Counter)
    # Looks at accounts that can be fined, by why the fees were only bounded. None if exact.
    fee_checks: Counter = field(default_factory=Counter)

    def count(self, outcome):
        return sum(n for (_, each), n in self.outcomes.items() if each == outcome)


class World:
    def __init__(self, stage, setting, random, tally):
        self.stage, self.setting, self.random, self.tally = stage, setting, random, tally
        self.accounts = [Account(number, setting) for number in setting.accounts]
        self.rules = [r for r in RULES if not r.presets or setting.preset in r.presets]
        # Each run has its own favourites, so that rare mutations also meet each other.
        self.weights = [rule.weight * random.choice((0.4, 1, 1, 2)) for rule in self.rules]
        self.account_ids, self.history = [], []
        # The trial balance of each day that the books were closed through.
        self.closed = {}

    async def open(self):
        setting, document = self.setting, preset(self.setting.preset)
        for old, new in setting.edits:
            assert old in document, old
            document = document.replace(old, new, 1)
        clock = f"{setting.starts}T12:00:00{setting.utc_offset}"
        self.admin = await self.stage.server.tenant(clock=clock, document=document)
        self.clerk = await self.admin.as_role("CLERK")
        for account in self.accounts:
            await self._open_account(account)
            await self.compare(account)

    async def _open_account(self, account):
        number, select = account.number, "id obligations { nodes { id } }"
        made = await self.admin.do(
            "accountCreate", select, number=number, name=number, mailingAddress="1 Main St"
        )
        account.id = made["id"]
        self.account_ids.append(decode_id(made["id"])[1])
        for service in account.services:
            terms = {"service": service, "consumerCode": number, "startsOn": str(FIRST_DAY)}
            if service == "PROPERTY":
                terms["quantities"] = [{"code": "ASSESSED_VALUE", "value": ASSESSED_VALUE}]
            [obligation] = made["obligations"]["nodes"] or [
                await self.admin.do("obligationCreate", accountNumber=number, **terms)
            ]
            account.holdings.append(
                Holding(service, obligation["id"], FIRST_DAY, value=ASSESSED_VALUE)
            )

    async def step(self):
        while True:
            [rule] = self.random.choices(self.rules, self.weights)
            [account] = self.random.choices(self.accounts, (3, 1))
            step = Step(self, rule.mutation, account)
            try:
                await rule.play(step, account)
                break
            except NotNow:
                continue
        for account in step.touched:
            await self.compare(account)
        broken = await self.stage.broken_invariants(self.account_ids)
        assert not broken, f"Broken invariants: {broken}"
        self.tally.steps[self.setting.preset] += 1

    async def send(self, step, api, select, input):
        dry_run = step.chance(0.02)
        key = f"step {len(self.history)}" if not dry_run and step.chance(0.03) else None
        self.history.append(f"{step.touched[0].number} {step.mutation} {_readable(input)}")
        payload = await api.attempt(step.mutation, select, key=key, dry_run=dry_run, **input)
        errors = payload["userErrors"]
        outcome = "refused" if errors else "dry run" if dry_run else "accepted"
        self.history[-1] += f": {outcome}"
        assert step.allowed in (None, not errors), (
            f"The model expects otherwise: {errors or outcome}"
        )
        if key:
            replayed = await api.attempt(step.mutation, select, key=key, **input)
            assert replayed == payload, f"The same key gave {payload}, then {replayed}"
        self.tally.outcomes[step.mutation, outcome] += 1
        if outcome != "accepted":
            return None
        if step.mutation.startswith("billRun"):
            await self.stage.finish_bill_runs()
        return next(iter(payload.values())) or payload

    async def upload(self, kind, file, again=False):
        if not again:
            self.history.append(f"{UPLOAD}/{kind} {file!r}")
            self.tally.outcomes[UPLOAD, "accepted"] += 1
        return await uploads.upload(self.admin, file, kind)

    async def skip_to(self, moment):
        self.history.append(f"{LATE_WORKER} wakes at {moment}")
        self.tally.outcomes[LATE_WORKER, "accepted"] += 1
        await self.stage.set_clock(self.admin.tenant, moment)

    async def trial_balance(self, day=None):
        query = (
            "query ($day: Date) { trialBalance(asOf: $day) { lines { distributionCode balance } } }"
        )
        found = await self.admin.query(query, day=day and str(day))
        return Counter({x["distributionCode"]: Decimal(x["balance"]) for x in found["lines"]})

    async def compare(self, account):
        answer = await self.admin.query(agreement.QUERY, number=account.number, fines=account.fines)
        seen = answer["account"]
        pages = (seen["demands"], seen["bills"], seen["payments"], answer["billItems"])
        rows = [sorted(page["nodes"], key=lambda row: decode_id(row["id"])) for page in pages]
        agreement.check(account, seen, *rows, answer["fees"]["nodes"] if account.fines else [])
        if account.fines:
            self.tally.fee_checks[account.blurred] += 1

    async def close(self):
        """Check every account, and the general ledger."""
        for account in self.accounts:
            await self.compare(account)
            for bill in account.bills:
                self.tally.events["bills fined"] += bool(bill.fees and bill.fees.heads["LATE_FEE"])
                self.tally.events["bills sent to collections"] += bill.with_collector
            self.tally.events["automatic payments"] += sum(
                b.automatic == "SENT" for b in account.bills
            )
        for day, balances in self.closed.items():
            agreement.same(f"ledger closed through {day}", await self.trial_balance(day), balances)
        found = await self.trial_balance()
        charges = [charge for account in self.accounts for charge in account.billed]
        received = sum(account.paid("SETTLED") for account in self.accounts)
        refunded = sum(charge.heads.get("REFUND", 0) for charge in charges)
        given_up = -sum(c.given_up for c in charges) - sum(a.recovered for a in self.accounts)
        agreement.same("cash", found["CASH"], received - refunded)
        agreement.same("receivable", found["RECEIVABLE"], sum(a.balance for a in self.accounts))
        agreement.same("given up", found["WRITE_OFF"] + found["COLLECTIONS"], given_up)
        self.tally.runs += 1


def _readable(input):
    shown = {name: value for name, value in input.items() if name not in ("document", "documents")}
    return json.dumps(shown).replace('"', "")
