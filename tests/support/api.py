"""A GraphQL client for tests, with short ways to say the common things."""

from collections import defaultdict
from decimal import Decimal

from graphql import get_named_type

from resolvers.schema import schema

MUTATIONS = schema._schema.mutation_type.fields

DEMAND = "id status amount collectedAmount lines { taxHead { code } kind amount collectedAmount }"
BILL = """
    id billId number status originalAmount totalAmount totalAmountChanged currentAmount
    previousAmount amountDue dueDate
    summary { previousBalance payments adjustments corrections currentCharges endingBalance }
    dues { purpose amount taxHead { code } demand { id } }
    revisions { amount amountType adjustmentType publicComments }
"""
PAYMENT = """
    id status amount credit receiptNumber
    allocations { amount taxHead { code } demand { id periodFrom } }
"""
ITEM = "id status amount periodFrom periodTo days remarks error { code }"
AMENDMENT = "id number status workflowState amount availableActions amendedDemand { id }"
# What a mutation's result is read with, unless a test says otherwise.
SELECTIONS = {
    "BillItem": ITEM,
    "Amendment": AMENDMENT,
    "Demand": DEMAND,
    "Bill": BILL,
    "Payment": PAYMENT,
}

APRIL = ("2026-04-01", "2026-04-30")
MAY = ("2026-05-01", "2026-05-31")
JUNE = ("2026-06-01", "2026-06-30")


def lines(**amounts):
    return [{"taxHead": head, "amount": str(amount)} for head, amount in amounts.items()]


def by_head(rows, key="amount"):
    """Sums by tax head, as plain numbers that are easy to compare."""
    sums = defaultdict(Decimal)
    for row in rows:
        sums[row["taxHead"]["code"]] += Decimal(row[key])
    return dict(sums)


def summary(bill):
    """Previous balance, payments, adjustments, corrections, current charges, ending balance."""
    return [Decimal(amount) for amount in bill["summary"].values()]


def error_code(response):
    return response["errors"][0]["extensions"]["code"]


class Api:
    def __init__(self, http, token=None, tenant=None, key=None):
        self.http = http
        self.token = token
        self.tenant = tenant
        self.key = key

    @classmethod
    async def sign_in(cls, http, api_id, api_key, tenant=None):
        form = {"grant_type": "client_credentials", "client_id": api_id, "client_secret": api_key}
        response = await http.post("/oauth/token", data=form)
        assert response.status_code == 200, response.text
        return cls(http, response.json()["access_token"], tenant, (api_id, api_key))

    @property
    def headers(self):
        return {"Authorization": f"Bearer {self.token}"} if self.token else {}

    async def send(self, query, /, **variables):
        body = {"query": query, "variables": variables}
        return (await self.http.post("/graphql", json=body, headers=self.headers)).json()

    async def query(self, query, /, **variables):
        """The value of the one root field, or of each if there are several."""
        response = await self.send(query, **variables)
        assert "errors" not in response, response["errors"]
        data = response["data"]
        return next(iter(data.values())) if len(data) == 1 else data

    async def send_mutation(self, name, select=None, /, *, key=None, dry_run=False, **input):
        field = MUTATIONS[name]
        results = []
        for result, kind in get_named_type(field.type).fields.items():
            kind = get_named_type(kind.type)
            if result not in ("userErrors", "warnings"):
                chosen = select or SELECTIONS.get(kind.name, "id")
                results.append(f"{result} {{ {chosen} }}" if hasattr(kind, "fields") else result)
        return await self.send(
            f"""mutation ($input: {field.args["input"].type}, $key: String, $dry: Boolean!) {{
                {name}(input: $input, idempotencyKey: $key, dryRun: $dry) {{
                    {" ".join(results)}
                    userErrors {{ code field message }} warnings {{ code message }}
                }}
            }}""",
            input=input,
            key=key,
            dry=dry_run,
        )

    async def attempt(self, name, select=None, /, **input):
        """A mutation's whole payload."""
        response = await self.send_mutation(name, select, **input)
        assert "errors" not in response, response["errors"]
        return response["data"][name]

    async def do(self, name, select=None, /, **input):
        """The result of a mutation that must succeed."""
        payload = await self.attempt(name, select, **input)
        assert payload["userErrors"] == []
        return next(iter(payload.values()))

    async def refused(self, name, /, **input):
        """The code and field of a mutation's one error. It must have left no trace."""
        before = await self._last_audit_event()
        payload = await self.attempt(name, **input)
        [error] = payload["userErrors"]
        assert next(iter(payload.values())) is None
        assert await self._last_audit_event() == before
        return error["code"], ".".join(error["field"][1:])

    async def _last_audit_event(self):
        return (await self.send("{ auditEvents(first: 1) { nodes { id } } }"))["data"]

    async def node(self, id, kind, select=None):
        chosen = select or SELECTIONS[kind]
        query = f"query ($id: ID!) {{ node(id: $id) {{ ... on {kind} {{ {chosen} }} }} }}"
        return await self.query(query, id=id)

    async def as_role(self, *roles, accounts=None, name=None):
        made = await self.attempt(
            "apiKeyCreate", name=name or roles[0], roles=roles, accountNumbers=accounts
        )
        assert made["userErrors"] == []
        return await Api.sign_in(self.http, made["apiId"], made["apiKey"], self.tenant)

    async def document(self):
        return (await self.query("{ configuration { document } }"))["document"]

    async def configure(self, *replacements, append=""):
        """Edit the tenant's TOML by (old, new) pairs, and apply it."""
        document = await self.document()
        for old, new in replacements:
            assert old in document, old
            document = document.replace(old, new, 1)
        await self.do("configurationApply", document=f"{document}\n{append}")

    async def advance(self, to):
        await self.do("clockAdvance", to=to)

    async def demand(self, consumer="C1", period=APRIL, **amounts):
        """A demand in the service that its heads are named after."""
        return await self.do("demandCreate", **demand_input(consumer, period, **amounts))

    async def fetch(self, account="C1"):
        return await self.do("billFetch", accountNumber=account)

    async def billed(self, consumer="C1", period=APRIL, **amounts):
        await self.demand(consumer, period, **amounts)
        return await self.fetch(consumer)

    async def pay(self, amount, account="C1", method="CASH", **input):
        target = {} if "bill" in input else {"accountNumber": account}
        return await self.do("paymentCreate", amount=str(amount), method=method, **target, **input)

    async def amend(self, consumer="C1", **amounts):
        return await self.do("amendmentCreate", **amendment_input(consumer, **amounts))

    async def bill(self, bill, select=None):
        return await self.node(bill["id"], "Bill", select)

    async def account(self, select, number="C1"):
        query = f"query ($number: String!) {{ account(number: $number) {{ {select} }} }}"
        return await self.query(query, number=number)

    async def standing(self, number="C1"):
        """The account's balance and credit."""
        found = await self.account("balance credit", number)
        return Decimal(found["balance"]), Decimal(found["credit"])


def demand_input(consumer="C1", period=APRIL, **amounts):
    service = next(iter(amounts)).partition("_")[0]
    return {
        "service": "FEES" if service == "FEE" else service,
        "consumerCode": consumer,
        "periodFrom": period[0],
        "periodTo": period[1],
        "lines": lines(**amounts),
    }


def evidence(*types):
    return [{"documentType": t, "fileName": f"{t}.pdf", "externalId": f"store/{t}"} for t in types]


ALWAYS_NEEDED = ("PASTBILLS", "IDENTITYPROOF", "ADDRESSPROOF")


def amendment_input(consumer="C1", **amounts):
    return {
        "service": demand_input(**amounts)["service"],
        "consumerCode": consumer,
        "reason": "DCB_CORRECTION",
        "documents": evidence(*ALWAYS_NEEDED, "OFFICENOTEORDER"),
        "lines": lines(**amounts),
    }
