"""DIGIT's routes, each with its GraphQL twin and a request that works."""

from tests.support.digit import Digit, amendment, demand, payment

TWINS = {
    "demand/_create": "demandCreateMany",
    "demand/_update": "demandUpdate",
    "demand/_search": "demands",
    "bill/_fetchbill": "billFetch",
    "bill/_search": "bills",
    "bill/_cancelbill": "billCancel",
    "amendment/_create": "amendmentCreate",
    "amendment/_update": "amendmentAct",
    "amendment/_search": "amendments",
    "payments/_create": "paymentCreate",
    "payments/WS/_workflow": "paymentCancel",
}
CRITERIA = {"consumerCode": "C1", "businessService": "WS"}


async def bodies(api):
    """For each route, a request that `api` could make."""
    digit = Digit(api)
    await digit.create(WS_CHARGE=100)
    await digit.create("C2", WS_CHARGE=100)
    bill = await digit.fetch()
    paid, raised = await digit.pay(bill, 1), await digit.amend(WS_CHARGE=1)
    cancel = {
        "businessService": "WS",
        "consumerCodes": ["C1"],
        "additionalDetails": {"reason": "x"},
    }
    action = {"amendmentId": raised["amendmentId"], "workflow": {"action": "CANCEL"}}
    payer = {"payer": {"name": "A", "emailId": "a@example.org"}, "additionalDetails": {"a": 1}}
    return dict.fromkeys(TWINS) | {
        "demand/_create": {"Demands": [demand("C1", 5, payer, WS_CHARGE=1)]},
        "demand/_update": {"Demands": await digit.demands(**CRITERIA)},
        "bill/_cancelbill": {"UpdateBillCriteria": cancel},
        "amendment/_create": {"Amendment": amendment("C2", WS_CHARGE=1)},
        "amendment/_update": {"AmendmentUpdate": action},
        "payments/_create": {"Payment": payment((bill, 2))},
        "payments/WS/_workflow": {
            "paymentWorkflows": [{"paymentId": paid["id"], "action": "CANCEL"}]
        },
    }
