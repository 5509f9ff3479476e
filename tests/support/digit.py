"""A client for DIGIT's routes, and bodies in its shapes."""

import json
from datetime import datetime
from decimal import Decimal

from tests.support.api import ALWAYS_NEEDED


def ms(text):
    """Epoch milliseconds. A time without an offset is Indian."""
    moment = datetime.fromisoformat(text)
    return round(
        datetime.fromisoformat(text if moment.tzinfo else f"{text}+05:30").timestamp() * 1000
    )


def details(**amounts):
    """Each amount is a tax amount, or that and what was collected."""
    pairs = {head: n if isinstance(n, tuple) else (n, 0) for head, n in amounts.items()}
    return [
        {"taxHeadMasterCode": head, "taxAmount": tax, "collectionAmount": collected}
        for head, (tax, collected) in pairs.items()
    ]


def demand(consumer="C1", month=4, more=None, **amounts):
    return {
        "tenantId": "pb.somewhere",
        "consumerCode": consumer,
        "businessService": next(iter(amounts)).partition("_")[0],
        "taxPeriodFrom": ms(f"2026-{month:02}-01T00:00"),
        "taxPeriodTo": ms(f"2026-{month:02}-28T23:59:59"),
        "demandDetails": details(**amounts),
    } | (more or {})


def amendment(consumer="C1", more=None, **amounts):
    types = (*ALWAYS_NEEDED, "OFFICENOTEORDER")
    return {
        "businessService": "WS",
        "consumerCode": consumer,
        "amendmentReason": "DCB_CORRECTION",
        "effectiveFrom": "",
        "documents": [{"documentType": t, "fileStoreId": f"store-{t}"} for t in types],
        "demandDetails": details(**amounts),
    } | (more or {})


def payment(*bills_and_amounts, mode="CASH", **more):
    parts = [
        {"billId": bill["id"], "businessService": bill["businessService"], "totalAmountPaid": paid}
        for bill, paid in bills_and_amounts
    ]
    paid = str(sum(Decimal(amount) for _, amount in bills_and_amounts))
    return {"paymentDetails": parts, "paymentMode": mode, "totalAmountPaid": paid} | more


def heads(shown):
    return [
        (detail["taxHeadMasterCode"], detail["taxAmount"], detail["collectionAmount"])
        for detail in shown["demandDetails"]
    ]


def dues(bill, key="amount"):
    return [
        {line["taxHeadCode"]: line[key] for line in detail["billAccountDetails"]}
        for detail in bill["billDetails"]
    ]


class Digit:
    def __init__(self, api):
        self.api = api

    async def send(self, route, body=None, /, **criteria):
        prefix = "collection-services" if route.startswith("payments") else "billing-service"
        body = dict(body or {})
        body["RequestInfo"] = body.get("RequestInfo", {}) | {"authToken": self.api.token}
        content = json.dumps(body, default=str)
        return await self.api.http.post(f"/{prefix}/{route}", content=content, params=criteria)

    async def do(self, route, body=None, /, **criteria):
        """What the envelope holds."""
        response = await self.send(route, body, **criteria)
        assert response.is_success, response.text
        return list(response.json(parse_float=Decimal).values())[-1]

    async def refused(self, route, body=None, /, **criteria):
        """The one error's code and field. It must have left no trace."""
        before = await self.api._last_audit_event()
        response = await self.send(route, body, **criteria)
        assert response.status_code == 400, response.text
        [error] = response.json()["Errors"]
        assert await self.api._last_audit_event() == before
        return error["code"], error["message"].partition(": ")[0]

    async def create(self, *arguments, **amounts):
        return (await self.do("demand/_create", {"Demands": [demand(*arguments, **amounts)]}))[0]

    async def update(self, body):
        return (await self.do("demand/_update", {"Demands": [body]}))[0]

    async def demands(self, **criteria):
        return await self.do("demand/_search", **criteria)

    async def fetch(self, consumer="C1", service="WS"):
        found = await self.do("bill/v2/_fetchbill", consumerCode=consumer, businessService=service)
        return found[0] if found else None

    async def pay(self, bill, amount, **options):
        body = {"Payment": payment((bill, amount), **options)}
        return (await self.do("payments/_create", body))[0]

    async def amend(self, *arguments, **amounts):
        body = {"Amendment": amendment(*arguments, **amounts)}
        return (await self.do("amendment/_create", body))[0]

    async def act(self, raised, action, **more):
        body = {"amendmentId": raised["amendmentId"], "workflow": {"action": action}, **more}
        return (await self.do("amendment/_update", {"AmendmentUpdate": body}))[0]
