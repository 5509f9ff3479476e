"""A sandbox tenant: its staff, its clock, and a record of all that they send."""

import json
import tomllib
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from decimal import Decimal
from functools import cache
from itertools import count
from zoneinfo import ZoneInfo

from duebook.presets import preset
from tests.promises.policies import with_policy

DAY = timedelta(1)
# They are the same each time, or too long to read in a list of steps.
UNSAID = {"documents", "document", "reason", "explanation", "generatorSiteId", "originType"}


@cache
def zone_of(name):
    return ZoneInfo(tomllib.loads(preset(name))["time_zone"])


def next_first(day):
    return (day.replace(day=1) + 32 * DAY).replace(day=1)


class Office:
    def __init__(self, trial, number):
        self.trial = trial
        self.number = number
        self.preset = trial.preset
        self.today = trial.start
        self.closed_through = None
        self.role = "ADMIN"
        self.dry_run = False
        self.keys = {}
        self.account_numbers = (f"AK{n:03}" for n in count(1))  # Each is a valid site id too.

    @classmethod
    async def open(cls, trial, number):
        office = cls(trial, number)
        document = with_policy(trial.document, trial.policy)
        office.api = await trial.stage.server.tenant(
            clock=office.noon(office.today).isoformat(), document=document
        )
        office.keys["ADMIN"] = office.api
        return office

    def noon(self, day):
        return datetime.combine(day, time(12), zone_of(self.preset))

    async def hire(self, role, accounts=None):
        if role not in self.keys:
            self.keys[role] = await self.api.as_role(role, accounts=accounts)

    @contextmanager
    def acting(self, role="ADMIN", *, dry_run=False):
        before = self.role, self.dry_run
        self.role, self.dry_run = role, dry_run
        try:
            yield
        finally:
            self.role, self.dry_run = before

    async def send(self, name, select="id", /, **input):
        """A mutation's result, or None if it is refused, which a random step may well be."""
        return (await self._send(name, select, input))[0]

    async def must(self, name, select="id", /, **input):
        result, refusal = await self._send(name, select, input)
        self.trial.expect(not refusal, f"{name} was refused: {refusal}")
        return result

    async def _send(self, name, select, input):
        input = json.loads(json.dumps(input, default=str))
        said = ", ".join(f"{key}: {value}" for key, value in input.items() if key not in UNSAID)
        who = f"tenant {self.number} {self.role}{' (dry run)' * self.dry_run}"
        self.trial.step(f"{self.today} {who} {name}({said})")
        api = self.keys[self.role]
        response = await api.send_mutation(name, select, dry_run=self.dry_run, **input)
        if errors := response.get("errors"):
            forbidden = errors[0].get("extensions", {}).get("code") == "FORBIDDEN"
            assert forbidden, errors
            assert self.role != "ADMIN", errors
            result, refusal = None, "FORBIDDEN"
        else:
            payload = response["data"][name]
            refusal = "; ".join(f"{e['code']} {e['message']}" for e in payload["userErrors"])
            result = None if refusal else next(iter(payload.values()))
        self.trial.steps[-1] += f" -> {refusal or result}"
        return result, refusal

    def stops(self, day):
        """The days on the way to one: each that may bring bills unasked, and then that day."""
        stop, stops = next_first(self.today), []
        while stop < day and (self.preset == "emanifest" or self.trial.runs_by_itself):
            stops.append(stop)
            stop = next_first(stop)
        return [*stops, day]

    async def go_to(self, day):
        if day > self.today:
            with self.acting():
                await self.must("clockAdvance", to=self.noon(day).isoformat())
            self.today = day

    async def go_to_with_no_worker(self, day):
        """The days pass with no scheduled work, and then all of it runs late."""
        move = "update tenant set sandbox_clock = $2 where code = $1"
        await self.trial.stage.connection.execute(move, self.api.tenant, self.noon(day))
        self.trial.steps.append(f"{self.today} tenant {self.number} has no worker until {day}")
        self.today = day
        await self.must("clockAdvance", to=self.noon(day).isoformat())

    async def adopt(self, policy):
        await self.must(
            "configurationApply", "version", document=with_policy(self.trial.document, policy)
        )
        self.trial.steps[-1] += " with late fees: " + str(policy).replace("\n", ", ")

    async def ledger_kinds(self):
        found = await self.api.query(
            """{ LATE_FEE: ledgerEntries(filter: {kind: LATE_FEE}) { totalCount }
                 COLLECTIONS: ledgerEntries(filter: {kind: COLLECTIONS}) { totalCount } }"""
        )
        return {kind for kind, entries in found.items() if entries["totalCount"]}

    async def trial_balance(self, day=None):
        query = """query ($day: Date) {
            trialBalance(asOf: $day) { lines { distributionCode balance } } }"""
        found = await self.api.query(query, day=day and str(day))
        balances = {line["distributionCode"]: Decimal(line["balance"]) for line in found["lines"]}
        return {code: balance for code, balance in balances.items() if balance}
