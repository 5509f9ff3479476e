"""Clients that work on a few hot accounts, and write down what they were told."""

import asyncio
from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal

import httpx

HOT = ("A0", "A1", "A2", "A3")
# Each mutation's input type and result. The text of a row carries its request's key.
MUTATIONS = {
    "demandCreate": ("DemandCreateInput", "demand"),
    "demandCreateMany": ("DemandCreateManyInput", "demands"),
    "paymentCreate": ("PaymentCreateInput", "payment"),
    "paymentCancel": ("CancelInput", "payment"),
    "billFetch": ("BillFetchInput", "bill"),
    "billRunStart": ("BillRunStartInput", "billRun"),
    "billRunCancel": ("BillRunCancelInput", "billRun"),
}
# Longer than anything that the server may take, so reaching it is a hang.
HANG_SECONDS = 90


@dataclass
class Request:
    key: str
    name: str
    input: dict
    # The rows that it makes, as (account, amount). A payment's amount is negative.
    rows: list = field(default_factory=list)
    # Or "acknowledged", "refused" or "dry run". It stays so if its client gave up.
    outcome: str = "unknown"
    ids: list = field(default_factory=list)


class Traffic:
    def __init__(self, http, chance):
        self.http = http
        self.chance = chance
        self.requests = []
        self.problems = []
        self.failures = Counter()
        self.acknowledged = Counter()
        self.repeats = 0
        self.stopping = False

    async def ask(self, query, **variables):
        """Return the one root field's value, or None after a failure that is worth another try."""
        try:
            response = await self.http.post(
                "/graphql", json={"query": query, "variables": variables}
            )
        except httpx.TimeoutException:
            self.problems.append(f"A request had no answer in {HANG_SECONDS} seconds.")
            return None
        except httpx.TransportError:
            self.failures["connection lost"] += 1
            return None
        assert response.status_code == 200, response.text
        body = response.json()
        for error in body.get("errors", ()):
            self.failures[error["extensions"]["code"]] += 1
            if not error["extensions"].get("retryable"):
                self.problems.append(f"A client got an error that is not retryable: {error}")
            return None
        return next(iter(body["data"].values()))

    async def insist(self, query, **variables):
        while (answer := await self.ask(query, **variables)) is None:  # noqa: ASYNC110
            await asyncio.sleep(self.chance.uniform(0.05, 0.4))
        return answer

    def new(self, name, **input):
        self.requests.append(Request(f"k{len(self.requests)}", name, input))
        return self.requests[-1]

    async def send(self, request, manner="retries"):
        kind, result = MUTATIONS[request.name]
        query = f"""mutation ($input: {kind}!, $key: String, $dry: Boolean!) {{
            {request.name}(input: $input, idempotencyKey: $key, dryRun: $dry) {{
                result: {result} {{ id }} userErrors {{ code }} }} }}"""
        variables = {"input": request.input, "key": request.key, "dry": manner == "dry run"}
        how = self.ask if manner == "gives up" else self.insist
        copies = 2 if manner == "sends twice" else 1
        answers = await asyncio.gather(*(how(query, **variables) for _ in range(copies)))
        if manner == "dry run":
            request.outcome = manner
        elif accepted := [answer for answer in answers if answer and not answer["userErrors"]]:
            made = accepted[0]["result"] or []
            request.ids = [row["id"] for row in (made if isinstance(made, list) else [made])]
            request.outcome = "acknowledged"
            self.acknowledged[request.name] += 1
            self.repeats += len(accepted) - 1
            if accepted[0] != accepted[-1]:
                self.problems.append(f"{request.key} got two answers: {accepted}")
        elif answers[0]:
            request.outcome = "refused"
        return request

    def _amount(self):
        return Decimal(self.chance.randint(1, 9999)) / 100

    def demands(self, count):
        """Raise demands on accounts in any order, which invites a deadlock."""
        request = self.new("demandCreate" if count == 1 else "demandCreateMany")
        request.rows = [(account, self._amount()) for account in self.chance.sample(HOT, count)]
        fee = {"service": "FEES", "periodFrom": "2026-06-01", "periodTo": "2026-06-30"}
        each = [
            fee
            | {"consumerCode": account, "description": request.key}
            | {"lines": [{"taxHead": "FEE", "amount": str(amount)}]}
            for account, amount in request.rows
        ]
        request.input = each[0] if count == 1 else {"demands": each}
        return request

    def payment(self):
        account, amount = self.chance.choice(HOT), self._amount() * 2
        request = self.new(
            "paymentCreate", accountNumber=account, amount=str(amount), method="CASH"
        )
        request.input["reference"], request.rows = request.key, [(account, -amount)]
        return request

    async def clerk(self):
        paid = []
        while not self.stopping:
            manners = ["retries", "sends twice", "gives up", "dry run"]
            [manner] = self.chance.choices(manners, [14, 2, 3, 1])
            match self.chance.choices(range(5), [3, 2, 4, 2, 1]):
                case [0]:
                    request = self.demands(1)
                case [1]:
                    request = self.demands(3)
                case [3]:
                    request = self.new("billFetch", accountNumber=self.chance.choice(HOT))
                case [4] if paid:
                    request = self.new("paymentCancel", id=paid.pop())
                    request.input["reason"] = request.key
                case _:
                    request = self.payment()
            await self.send(request, manner)
            if request.name == "paymentCreate":
                paid += request.ids
            await asyncio.sleep(self.chance.uniform(0, 0.8))

    async def biller(self):
        """Keep the workers in bill runs, by cancelling each so that there is something to bill."""
        status = "query ($id: ID!) { node(id: $id) { ... on BillRun { status } } }"

        async def finished(request):
            [run] = (await self.send(request)).ids
            while not self.stopping and await self.insist(status, id=run) != {"status": "FINISHED"}:  # noqa: ASYNC110
                await asyncio.sleep(1)
            return run

        while not self.stopping:
            run = await finished(self.new("billRunStart", cycle="MONTHLY"))
            if not self.stopping:
                await finished(self.new("billRunCancel", id=run, reason="To bill again"))
