"""An account: how it is opened, charged and billed on each preset, and what can be read of it."""

from collections import Counter
from decimal import Decimal

from tests.promises.office import DAY, next_first
from tests.support.api import lines
from tests.support.county import quantities
from tests.support.facility import manifest

# By preset, the services that take one-off demands, each with its main tax head.
HEADS = {
    "municipal": {"WS": "WS_CHARGE", "PT": "PT_TAX"},
    "county": {"FEES": "FEE"},
    "emanifest": {"USER_FEE": "MANIFEST_FEE"},
}
BILL = "id number status totalAmount amountDue billDate dueDate"
STANDING = """query ($number: String!) {
    account(number: $number) {
        balance credit
        ledgerEntries(first: 500) {
            pageInfo { hasNextPage }
            nodes { kind accountingDate demand { kind } postings { distributionCode amount } }
        }
    }
    ageing(input: {accountNumber: $number}) { totals { amounts } }
}"""


def money(rng, most, least=1):
    return Decimal(rng.randint(int(least * 100), max(int(most * 100), int(least * 100)))) / 100


class Standing:
    """Where an account stands, as an auditor would sum it up."""

    def __init__(self, account, ageing):
        assert not account["ledgerEntries"]["pageInfo"]["hasNextPage"]
        self.balance = Decimal(account["balance"])
        self.credit = Decimal(account["credit"])
        self.ages = [Decimal(amount) for amount in ageing["totals"]["amounts"]]
        self.codes, self.cash_by_day, self.fees_by_day = Counter(), Counter(), Counter()
        for entry in account["ledgerEntries"]["nodes"]:
            day, given_up = entry["accountingDate"], entry["kind"] in ("COLLECTIONS", "WRITE_OFF")
            is_fee = "LATE_FEE" in (entry["kind"], (entry["demand"] or {}).get("kind"))
            for posting in entry["postings"]:
                code, amount = posting["distributionCode"], Decimal(posting["amount"])
                self.codes[code] += amount
                if code == "CASH":
                    self.cash_by_day[day] += amount
                if code == "RECEIVABLE" and is_fee and not given_up:
                    self.fees_by_day[day] += amount
        self.fees = self.fees_by_day.total()
        self.cash = self.codes["CASH"]
        self.with_collector = self.codes["COLLECTIONS"]
        self.written_off = self.codes["WRITE_OFF"]

    @property
    def debt(self):
        return {
            "balance": str(self.balance),
            "credit": str(self.credit),
            "late fees": f"{self.fees:.2f}",
            "with a collector": f"{self.with_collector:.2f}",
        }

    @property
    def aged_debt(self):
        return self.debt | {"ages": [f"{amount:.2f}" for amount in self.ages]}


class Customer:
    def __init__(self, office, number):
        self.office = office
        self.preset = office.preset
        self.send, self.must = office.send, office.must
        self.number = number
        self.name = f"Holder of {number}"
        self.house = None  # An obligation for property tax, at the county.
        self.manifests = {}  # Tracking numbers, by demand.

    @classmethod
    async def open(cls, office, rng, *, house=True):
        self, details = (
            cls(office, next(office.account_numbers)),
            {"mailingAddress": "1 First Street"},
        )
        if self.preset == "county" and rng.random() < 0.25:
            details["accountType"] = "OPEN_ITEM"
        account = await self.must("accountCreate", number=self.number, name=self.name, **details)
        self.id = account["id"]
        if self.preset != "emanifest":
            for service in HEADS[self.preset]:
                await self.oblige(service, office.today - 200 * DAY)
        if self.preset == "county" and house and rng.random() < 0.7:
            self.house_since = office.today - rng.randint(30, 150) * DAY
            value = quantities(ASSESSED_VALUE=rng.randint(20, 300) * 1000)
            self.house = await self.oblige("PROPERTY", self.house_since, quantities=value)
        return self

    async def oblige(self, service, starts, **terms):
        input = {"accountNumber": self.number, "service": service, "consumerCode": self.number}
        return await self.must("obligationCreate", startsOn=starts, **input, **terms)

    async def charge(self, rng, day=None):
        """A manifest, or a demand for one day: most often a past one, at times one to come."""
        if self.preset == "emanifest":
            number = f"{int(self.number[2:]):03}{rng.randrange(10**6):06}ELC"
            kind = rng.choice(["IMAGE", "HYBRID", "DATA_IMAGE_5_COPY"])
            demand = await self.send("manifestRecord", **manifest(self.number, number, kind))
            if demand:
                self.manifests[demand["id"]] = number
            return demand
        service, head = rng.choice(list(HEADS[self.preset].items()))
        day = day or self.office.today - rng.randint(-10, 90) * DAY
        input = {
            "service": service,
            "consumerCode": self.number,
            "periodFrom": day,
            "periodTo": day,
        }
        if self.preset == "county" and rng.random() < 0.3:
            input["quantities"] = quantities(PAGES=rng.randint(1, 40))  # This brings sales tax.
        return await self.send("demandCreate", lines=lines(**{head: money(rng, 400, 5)}), **input)

    async def fetch(self, select=BILL):
        return await self.send("billFetch", select, accountNumber=self.number)

    async def pay(self, amount, bill=None, **more):
        target = {"bill": bill["id"]} if bill else {"accountNumber": self.number}
        input = {"amount": amount, "method": "CHEQUE"} | target | more
        return await self.send("paymentCreate", "id status receiptNumber", **input)

    async def read(self, select):
        return await self.office.api.account(select, self.number)

    async def all(self, search, select, /, **filter):
        """What a search such as `bills` finds of this account, oldest first."""
        where = "".join(f", {key}: {value}" for key, value in filter.items())
        found = await self.office.api.query(
            f"""query ($number: String!) {{
                {search}(filter: {{accountNumber: $number{where}}}, orderBy: OLDEST_FIRST, first: 500)
                {{ nodes {{ {select} }} }} }}""",
            number=self.number,
        )
        return found["nodes"]

    async def bills(self, select=BILL):
        """Those that are issued and stand."""
        bills = await self.all("bills", select)
        return [bill for bill in bills if bill["status"] not in ("ACTIVE", "CANCELLED")]

    async def latest_bill(self, select=BILL):
        return (await self.read(f"latestBill {{ {select} }}"))["latestBill"]

    async def balance(self):
        return Decimal((await self.read("balance"))["balance"])

    async def standing(self):
        return Standing(**await self.office.api.query(STANDING, number=self.number))


async def bill_all(customers):
    """Bill what waits, as the preset does: by the calendar, or else by fetching."""
    for customer in customers:
        if customer.preset != "emanifest":
            await customer.fetch()
    for office in offices_of(customers):
        if office.preset == "emanifest":
            await office.go_to(next_first(office.today))


def offices_of(customers):
    return list(dict.fromkeys(customer.office for customer in customers))
