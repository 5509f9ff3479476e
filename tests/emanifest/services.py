"""Calls a service over REST or over GraphQL."""

import json

CLOSED, STRANGER = "TXCLOSED01", "CASTRANGER1"
BASE = "/rcrainfo/rest/api/v1"
PATHS = {"billLookup": "bill", "billHistory": "bill-history", "billSearch": "bill-search"}
PAGE = "nodes { monthYear } warnings { field message value } currentPageNumber"
SELECT = {"billLookup": "report bill { monthYear }", "billHistory": PAGE, "billSearch": PAGE}
YEAR = {"startDate": "2021-01-01T00:00:00.000-0500", "endDate": "2021-10-05T00:00:00.000-0400"}


async def over_rest(api, service, **body):
    path = f"{BASE}/emanifest/billing/{PATHS[service]}"
    return await api.http.post(path, content=json.dumps(body), headers=api.headers)


async def over_graphql(api, service, select=None, **arguments):
    written = ", ".join(
        f"{n}: {v if n == 'billStatus' else json.dumps(v)}" for n, v in arguments.items()
    )
    return await api.send(
        f"{{ {service}{f'({written})' if written else ''} {{ {select or SELECT[service]} }} }}"
    )


async def answer(api, service, select=None, **arguments):
    response = await over_graphql(api, service, select, **arguments)
    assert "errors" not in response, response["errors"]
    return response["data"][service]


def june(site):
    return {"billingAccount": site, "monthYear": "06/2021"}


def months(page):
    return " ".join(node["monthYear"][:2] for node in page["nodes"])
