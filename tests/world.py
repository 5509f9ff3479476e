"""One account with a row of every kind, and a valid call of every root field against it."""

from dataclasses import dataclass

from tests.api import JUNE, MAY, amendment_input, demand_input, lines

NUMBER = "SECRET"


@dataclass
class World:
    # One id for each Node type.
    nodes: dict
    # The arguments and selection of each query.
    queries: dict
    # The input of each mutation.
    mutations: dict


async def build_world(api):
    await api.do("accountCreate", number="DORMANT", name="Dormant")
    dormant = await api.account("id", "DORMANT")
    await api.do("accountDeactivate", id=dormant["id"])

    demand = await api.demand(NUMBER, WS_CHARGE=100)
    await api.fetch(NUMBER)
    payment = await api.pay(150, NUMBER)
    refund_input = {"accountNumber": NUMBER, "amount": "1", "method": "CASH", "reason": "x"}
    refund = await api.do("refundCreate", **refund_input)
    bill = await api.billed(NUMBER, MAY, WS_CHARGE=200)
    person = await api.do("personAdd", accountNumber=NUMBER, name="Owner")
    key = await api.do("apiKeyCreate", name="Portal", roles=["CUSTOMER"], accountNumbers=[NUMBER])

    await api.billed("PAYING", WS_CHARGE=10)
    pending = await api.pay(10, "PAYING", pending=True)
    await api.billed("AHEAD", WS_CHARGE=10)
    await api.pay(20, "AHEAD")

    clerk = await api.as_role("CLERK")
    amendment = {"id": (await clerk.amend(NUMBER, WS_CHARGE=-1))["id"]}
    sent_back = {"id": (await clerk.amend("PAYING", WS_CHARGE=-1))["id"]}
    await api.do("amendmentSendBack", **sent_back)

    first = "(first: 1) { nodes { id } }"
    account = await api.account(f"id obligations{first} ledgerEntries{first}", NUMBER)
    item = (await api.bill(bill, f"billItems{first}"))["billItems"]
    event = await api.query(
        f'{{ auditEvents(filter: {{accountNumber: "{NUMBER}"}}) {{ nodes {{ id }} }} }}'
    )
    nodes = {
        "Account": account["id"],
        "Person": person["id"],
        "Obligation": account["obligations"]["nodes"][0]["id"],
        "Demand": demand["id"],
        "Bill": bill["id"],
        "BillItem": item["nodes"][0]["id"],
        "Payment": payment["id"],
        "Refund": refund["id"],
        "LedgerEntry": account["ledgerEntries"]["nodes"][0]["id"],
        "AuditEvent": event["nodes"][0]["id"],
        "Amendment": amendment["id"],
        "ApiKey": key["id"],
    }

    def cancel(row):
        return {"id": row["id"], "reason": "x"}

    mine = f'(filter: {{accountNumber: "{NUMBER}"}}) {{ nodes {{ id }} }}'
    queries = {
        "node": f'(id: "{bill["id"]}") {{ id }}',
        "account": f'(number: "{NUMBER}") {{ id }}',
        "accounts": f'(filter: {{number: "{NUMBER}"}}) {{ nodes {{ id }} }}',
        "obligation": f'(service: "WS", consumerCode: "{NUMBER}") {{ id }}',
        "demands": mine,
        "bills": mine,
        "payments": mine,
        "amendments": mine,
        "amendmentOptions": f'(service: "WS", consumerCode: "{NUMBER}") {{ amountDue }}',
        "ledgerEntries": mine,
        "auditEvents": mine,
        "apiKeys": '(filter: {role: "CUSTOMER"}) { nodes { accounts { id } } }',
        "trialBalance": "{ lines { distributionCode } }",
        "viewer": "{ apiId }",
        "configuration": "{ version }",
    }
    mutations = {
        "apiKeyCreate": {"name": "x", "roles": ["CUSTOMER"], "accountNumbers": [NUMBER]},
        "apiKeyRevoke": {"id": key["id"]},
        "configurationApply": {"document": await api.document() + "# Changed"},
        "clockAdvance": {"to": "2026-07-02T00:00:00Z"},
        "accountCreate": {"number": "NEW", "name": "New"},
        "accountUpdate": {"id": account["id"], "name": "Changed"},
        "accountDeactivate": {"id": account["id"]},
        "accountReactivate": {"id": dormant["id"]},
        "personAdd": {"accountNumber": NUMBER, "name": "x"},
        "personUpdate": {"id": person["id"], "name": "x"},
        "personRemove": {"id": person["id"]},
        "obligationCreate": {"accountNumber": NUMBER, "service": "SW", "consumerCode": "x"},
        "obligationEnd": {"id": nodes["Obligation"], "endsOn": "2030-01-01"},
        "demandCreate": demand_input(NUMBER, JUNE, WS_CHARGE=1),
        "demandCreateMany": {"demands": [demand_input(NUMBER, JUNE, WS_CHARGE=1)]},
        "demandUpdate": {"id": demand["id"], "lines": lines(WS_CHARGE=1)},
        "demandCancel": cancel(demand),
        "billFetch": {"accountNumber": NUMBER},
        "billCancel": cancel(bill),
        "billRevise": {"id": bill["id"], "amountType": "TOTAL", "adjustmentType": "FULL_PAYMENT"},
        "paymentCreate": {"bill": bill["id"], "amount": "1", "method": "CASH"},
        "paymentSettle": {"id": pending["id"]},
        "paymentFail": cancel(pending),
        "paymentCancel": cancel(payment),
        "paymentDishonour": cancel(payment),
        "amendmentCreate": amendment_input("AHEAD", WS_CHARGE=1),
        "amendmentApprove": amendment,
        "amendmentReject": amendment,
        "amendmentSendBack": amendment,
        "amendmentCancel": amendment,
        "amendmentAct": amendment | {"action": "APPROVE"},
        "amendmentResubmit": sent_back,
        "refundCreate": refund_input | {"accountNumber": "AHEAD"},
    }
    return World(nodes, queries, mutations)
