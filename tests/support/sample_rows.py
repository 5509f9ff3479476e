"""One account with a row of every kind, and a valid call of every root field against it."""

from dataclasses import dataclass

from tests.support.api import JUNE, MAY, amendment_input, demand_input, lines
from tests.support.facility import manifest

NUMBER = "SECRET"


@dataclass
class World:
    # One id for each Node type.
    nodes: dict
    # The arguments and selection of each query.
    queries: dict
    # The input of each mutation.
    mutations: dict


EXTRAS = """
[cycles.MONTHLY]
name = "Monthly"
day = 1
[late_fees]
flat_fee = 10
[messages]
HELLO = { text = "Hello" }
[manifests]
service = "COUNTER"
tax_head = "COUNTER_FEE"
prices = [{ starts_on = 2000-01-01, prices = { IMAGE = 1 } }]
[rates.METERED]
name = "Metered"
service = "WS"
[[rates.METERED.versions]]
starts_on = 2000-01-01
components = [{ code = "A", kind = "PER_UNIT", tax_head = "WS_CHARGE", quantity = "KL", price = 2 }]
"""
KILOLITRES = [{"code": "KL", "value": 5}]


async def _preparing(api, number, **demand):
    """An account with an ACTIVE bill: the bill, and its one item."""
    await api.do("demandCreate", **demand_input(number, WS_CHARGE=10) | demand)
    bill = await api.do("billGenerate", "id billItems { nodes { id } }", accountNumber=number)
    return {"id": bill["id"]}, {"ids": [bill["billItems"]["nodes"][0]["id"]]}


async def build_world(api):
    await api.configure(
        ("[billing]", '[billing]\nfreeze = "AT_WILL"'),
        ('name = "Water"', 'name = "Water"\nrate = "METERED"'),
        append=EXTRAS,
    )
    await api.do("accountCreate", number="DORMANT", name="Dormant")
    dormant = await api.account("id", "DORMANT")
    await api.do("accountDeactivate", id=dormant["id"])

    await api.billed("LATE", WS_CHARGE=10)
    await api.advance("2026-08-01T10:00:00+05:30")
    [late_fee] = (await api.do("billFetch", "lateFees { id }", accountNumber="LATE"))["lateFees"]
    [run] = (await api.query("{ billRuns { nodes { id } } }"))["nodes"]

    demand = await api.demand(NUMBER, WS_CHARGE=100)
    await api.do(
        "accountUpdate",
        id=(await api.account("id", NUMBER))["id"],
        mailingAddress="Somewhere",
        automaticPayment={"method": "ACH", "reference": "x"},
    )
    await api.fetch(NUMBER)
    print_extract = await api.do("printExtractCreate")
    ledger_extract = await api.do("ledgerExtractCreate")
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

    draft, unfrozen = await _preparing(api, "DRAFT", quantities=KILOLITRES)
    ready, frozen = await _preparing(api, "READY")
    await api.do("billFreeze", **ready)
    doubtful, pending_cancel = await _preparing(api, "DOUBTFUL")
    await api.do("billFreeze", **doubtful)
    await api.do("billItemCancel", reason="WRONG_AMOUNT", freeze=False, **pending_cancel)
    await _preparing(api, "BROKEN", quantities=[])
    revise = {"id": bill["id"], "amountType": "TOTAL", "adjustmentType": "INCREASE", "amount": "1"}
    extras = await api.do("billRevise", "revisions { id } routings { id }", **revise)
    greeting = {"accountNumber": NUMBER, "code": "HELLO"}
    [message] = (await api.do("standingMessageAdd", "standingMessages { id }", **greeting))[
        "standingMessages"
    ]

    for number in ("SITE", "OTHER_SITE"):
        await api.demand(number, COUNTER_FEE=1)
    await api.do("manifestRecord", **manifest("SITE", "KNOWN"))
    known = {"manifestTrackingNumber": "KNOWN", "explanation": "x"}

    clerk = await api.as_role("CLERK")
    amendment = {"id": (await clerk.amend(NUMBER, WS_CHARGE=-1))["id"]}
    sent_back = {"id": (await clerk.amend("PAYING", WS_CHARGE=-1))["id"]}
    await api.do("amendmentSendBack", **sent_back)

    unfinished = f"number,name\n{NUMBER},Again"
    await api.http.post("/imports/accounts", content=unfinished, headers=api.headers)
    [staged] = (await api.query("{ importRows { nodes { id import { id } } } }"))["nodes"]

    first = "(first: 1) { nodes { id } }"
    account = await api.account(f"id obligations{first} ledgerEntries{first}", NUMBER)
    item = (await api.bill(bill, f"billItems{first}"))["billItems"]
    obligation = account["obligations"]["nodes"][0]
    terms = obligation | {"effectiveFrom": "2026-01-01", "quantities": KILOLITRES}
    [term] = (await api.do("obligationSetTerms", "terms { id }", **terms))["terms"]
    event = await api.query(
        f'{{ auditEvents(filter: {{accountNumber: "{NUMBER}"}}) {{ nodes {{ id }} }} }}'
    )
    nodes = {
        "Account": account["id"],
        "Person": person["id"],
        "Obligation": obligation["id"],
        "Term": term["id"],
        "StandingMessage": message["id"],
        "Routing": extras["routings"][0]["id"],
        "Revision": extras["revisions"][0]["id"],
        "LateFee": late_fee["id"],
        "Demand": demand["id"],
        "Bill": bill["id"],
        "BillItem": item["nodes"][0]["id"],
        "Payment": payment["id"],
        "Refund": refund["id"],
        "LedgerEntry": account["ledgerEntries"]["nodes"][0]["id"],
        "AuditEvent": event["nodes"][0]["id"],
        "Amendment": amendment["id"],
        "BillRun": run["id"],
        "PrintExtract": print_extract["id"],
        "LedgerExtract": ledger_extract["id"],
        "ApiKey": key["id"],
        "Import": staged["import"]["id"],
        "ImportRow": staged["id"],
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
        "billLookup": f'(billingAccount: "{NUMBER}", monthYear: "08/2026") {{ bill {{ id }} }}',
        "billHistory": f'(billingAccount: "{NUMBER}") {{ nodes {{ id }} }}',
        "billSearch": '(startDate: "2026-01-01", endDate: "2026-08-01") { nodes { id } }',
        "billRuns": "{ nodes { id } }",
        "billItems": mine,
        "lateFees": '(filter: {accountNumber: "LATE"}) { nodes { id } }',
        "revisions": mine,
        "billingExceptions": "{ nodes { error { code } } }",
        "rateCheck": f'(input: {{obligation: "{obligation["id"]}", periodFrom: "2026-04-01",'
        ' periodTo: "2026-04-30"}) { amount }',
        "payments": mine,
        "amendments": mine,
        "amendmentOptions": f'(service: "WS", consumerCode: "{NUMBER}") {{ amountDue }}',
        "ledgerEntries": mine,
        "auditEvents": mine,
        "apiKeys": '(filter: {role: "CUSTOMER"}) { nodes { accounts { id } } }',
        "imports": "{ nodes { id } }",
        "importRows": "{ nodes { id } }",
        "trialBalance": "{ lines { distributionCode } }",
        "routings": mine,
        "printExtracts": "{ nodes { id } }",
        "ledgerExtracts": "{ nodes { id } }",
        "ageing": "(input: {}) { lines { total } largestDebtors { total } }",
        "demandCollectionBalance": "(input: {}) { lines { demand } }",
        "viewer": "{ apiId }",
        "configuration": "{ version }",
    }
    mutations = {
        "apiKeyCreate": {"name": "x", "roles": ["CUSTOMER"], "accountNumbers": [NUMBER]},
        "apiKeyRevoke": {"id": key["id"]},
        "configurationApply": {"document": await api.document() + "# Changed"},
        "clockAdvance": {"to": "2026-08-02T00:00:00Z"},
        "accountCreate": {"number": "NEW", "name": "New"},
        "accountUpdate": {"id": account["id"], "name": "Changed"},
        "accountDeactivate": {"id": account["id"]},
        "accountReactivate": {"id": dormant["id"]},
        "personAdd": {"accountNumber": NUMBER, "name": "x"},
        "personUpdate": {"id": person["id"], "name": "x"},
        "personRemove": {"id": person["id"]},
        "obligationCreate": {"accountNumber": NUMBER, "service": "SW", "consumerCode": "x"},
        "obligationEnd": {"id": nodes["Obligation"], "endsOn": "2030-01-01"},
        "obligationTransfer": obligation | {"accountNumber": "AHEAD", "startsOn": "2030-01-01"},
        "demandCreate": demand_input(NUMBER, JUNE, WS_CHARGE=1),
        "demandCreateMany": {"demands": [demand_input(NUMBER, JUNE, WS_CHARGE=1)]},
        "demandUpdate": {"id": demand["id"], "lines": lines(WS_CHARGE=1)},
        "demandCancel": cancel(demand),
        "billFetch": {"accountNumber": NUMBER},
        "billCancel": cancel(bill),
        "billRevise": {"id": bill["id"], "amountType": "TOTAL", "adjustmentType": "FULL_PAYMENT"},
        "obligationSetTerms": terms,
        "termRemove": term,
        "demandDispute": {"id": demand["id"], "disputed": False},
        "billGenerate": {"accountNumber": NUMBER},
        "billFreeze": draft,
        "billDelete": draft,
        "billComplete": ready,
        "billCancelFrozen": ready | {"reason": "WRONG_AMOUNT"},
        "billReopen": {"id": bill["id"]},
        "billWriteOff": cancel(bill),
        "revisionCancel": cancel(extras["revisions"][0]),
        "billStopAutomaticPayment": {"id": bill["id"]},
        "billAddMessage": {"id": bill["id"], "text": "x"},
        "billSetCharacteristics": {"id": bill["id"], "characteristics": []},
        "billReprint": {"id": bill["id"]},
        "routingUpdate": extras["routings"][0] | {"copies": 2},
        "standingMessageAdd": greeting,
        "standingMessageRemove": message,
        "billItemRegenerate": unfrozen,
        "billItemOverrideQuantities": unfrozen | {"quantities": KILOLITRES},
        "billItemFreeze": unfrozen,
        "billItemDelete": unfrozen,
        "billItemCancel": frozen | {"reason": "WRONG_AMOUNT"},
        "billItemRebill": frozen | {"reason": "WRONG_AMOUNT"},
        "billItemUndo": pending_cancel,
        "obligationRebill": obligation | {"reason": "WRONG_AMOUNT"},
        "accountingPeriodClose": {"through": "2026-06-30"},
        "printExtractCreate": {},
        "ledgerExtractCreate": {},
        "manifestRecord": manifest("SITE", "NEW"),
        "manifestRecordMany": {"manifests": [manifest("SITE", "NEW")]},
        "manifestMove": known | {"billingAccount": "OTHER_SITE"},
        "manifestWithdraw": known,
        "billRunStart": {"cycle": "MONTHLY"},
        "billRunComplete": run,
        "billRunDiscard": run,
        "billRunReopen": run,
        "billRunCancel": cancel(run),
        "paymentCreate": {"bill": bill["id"], "amount": "1", "method": "CASH"},
        "paymentSettle": {"id": pending["id"]},
        "paymentFail": cancel(pending),
        "paymentCancel": cancel(payment),
        "paymentTransfer": cancel(payment) | {"accountNumber": "AHEAD"},
        "paymentDishonour": cancel(payment),
        "amendmentCreate": amendment_input("AHEAD", WS_CHARGE=1),
        "amendmentApprove": amendment,
        "amendmentReject": amendment,
        "amendmentSendBack": amendment,
        "amendmentCancel": amendment,
        "amendmentAct": amendment | {"action": "APPROVE"},
        "amendmentResubmit": sent_back,
        "importRowCorrect": {"id": staged["id"], "cells": [{"column": "name", "value": "x"}]},
        "importRowDiscard": {"id": staged["id"]},
        "importRetry": staged["import"],
        "importPurge": {"olderThanDays": 0},
        "refundCreate": refund_input | {"accountNumber": "AHEAD"},
    }
    return World(nodes, queries, mutations)
