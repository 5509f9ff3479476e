"""Uploads the demands of a CSV file, and hears of each through a verified webhook.

python partner.py demands.csv
"""

import csv
import os
import sys
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
from standardwebhooks import Webhook, WebhookVerificationError

SUBSCRIBE = """mutation ($input: WebhookEndpointCreateInput!) {
  webhookEndpointCreate(input: $input) { endpoint { id } secret userErrors { field message } }
}"""
UPLOAD = """mutation ($input: DemandCreateManyInput!) {
  demandCreateMany(input: $input) { demands { id amount } userErrors { field message } }
}"""
UNSUBSCRIBE = """mutation ($input: WebhookEndpointInput!) {
  webhookEndpointDelete(input: $input) { userErrors { field message } }
}"""


class Duebook:
    def __init__(self, url, api_id, api_key):
        self.http = httpx.Client(base_url=url, timeout=60)
        grant = {"grant_type": "client_credentials"}
        reply = self.http.post("/oauth/token", data=grant, auth=(api_id, api_key))
        token = reply.raise_for_status().json()["access_token"]
        self.http.headers["Authorization"] = f"Bearer {token}"

    def mutate(self, mutation, **input):
        request = {"query": mutation, "variables": {"input": input}}
        reply = self.http.post("/graphql", json=request).json()
        if "errors" in reply:
            sys.exit(reply["errors"][0]["message"])
        [payload] = reply["data"].values()
        if errors := payload["userErrors"]:
            sys.exit("\n".join(f"{'.'.join(e['field'])}: {e['message']}" for e in errors))
        return payload


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        try:
            event = self.server.webhook.verify(body, dict(self.headers))
        except WebhookVerificationError:
            self.send_error(401)
            return
        # An event can arrive twice, so hearing it again must do no harm.
        if amount := self.server.awaited.pop(event["data"]["subjectId"], None):
            print(f"{event['type']} {event['data']['accountNumber']} {amount}")
        self.send_response(204)
        self.end_headers()


def read_demands(path):
    """The rows for one consumer and period are the lines of one demand. Amounts stay text."""
    lines = defaultdict(list)
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        for row in csv.DictReader(file):
            key = row["service"], row["consumer_code"], row["period_from"], row["period_to"]
            lines[key].append({"taxHead": row["tax_head"], "amount": row["amount"]})
    names = "service", "consumerCode", "periodFrom", "periodTo"
    return [dict(zip(names, key, strict=True), lines=own) for key, own in lines.items()]


def main(path):
    url = os.environ.get("DUEBOOK_URL", "http://127.0.0.1:8000")
    duebook = Duebook(url, os.environ["API_ID"], os.environ["API_KEY"])
    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        own_url = f"http://127.0.0.1:{server.server_port}/"
        made = duebook.mutate(SUBSCRIBE, url=own_url, eventTypes=["demand.created"])
        try:
            server.webhook = Webhook(made["secret"])
            demands = duebook.mutate(UPLOAD, demands=read_demands(path))["demands"]
            print(f"Uploaded {len(demands)} demands")
            server.awaited = {demand["id"]: demand["amount"] for demand in demands}
            while server.awaited:
                server.handle_request()
        finally:
            duebook.mutate(UNSUBSCRIBE, id=made["endpoint"]["id"])


if __name__ == "__main__":
    main(sys.argv[1])
