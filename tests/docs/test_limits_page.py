"""docs/limits.md against the constants in the code."""

import re
from datetime import timedelta
from importlib import import_module

import pytest
from pydantic import BaseModel, TypeAdapter

from tests.support.manual import page, table
from tests.support.processes import ROOT

# For each row, its module and the names of its figures, in the row's order. A type stands for
# its greatest size, and a field of a model is named with a dot.
SOURCES = {
    "JSON body, of GraphQL and DIGIT": "gateways.shared.http MAX_BODY_BYTES",
    "e-Manifest body": "gateways.emanifest.routes _MAX_BODY_BYTES",
    "/oauth/token body": "duebook.http.oauth _MAX_BODY_BYTES",
    "Requests a second, for each caller and process": "duebook.settings Options.rate_limit",
    "Failed sign-ins a minute, from one address": "auth.throttle FAILURES_PER_KEY FAILURES_PER_ADDRESS",
    "A token's life": "auth.credentials TOKEN_LIFETIME",
    "An identity provider's token": "auth.oidc MAX_TOKEN_LENGTH MAX_LIST_LENGTH MAX_TEXT_LENGTH",
    "One SQL statement": "models.db.database STATEMENT_TIMEOUT_SECONDS",
    "Waiting for a database connection": "models.db.database CONNECT_TIMEOUT_SECONDS",
    "Tokens in a document, comments included": "gql.query_cache MAX_TOKENS",
    "Depth": "gql.limits MAX_DEPTH",
    "Aliases": "gql.limits MAX_ALIASES",
    "Cost: the objects that an answer could hold": "gql.limits MAX_COST LIST_LENGTH SCHEMA_COST",
    "Rows that an answer's plain lists do hold": "gql.context MAX_ROWS",
    "Variables, counted for each use after the first": "gql.limits MAX_REPEATED_LENGTH",
    "A document whose errors have locations": "gql.query_cache _CACHED_LENGTH _LOCATED_LINES",
    "A page": "billing.core.paging MAX_PAGE_SIZE DEFAULT_PAGE_SIZE",
    "Persisted queries, in each process": "duebook.http.persisted MAX_QUERIES MAX_BYTES",
    "One persisted query": "duebook.http.persisted MAX_QUERY_BYTES",
    "A code, a number or an idempotency key": "billing.inputs MAX_KEY_LENGTH",
    "A name": "billing.inputs Name",
    "A reason, a comment or other text": "billing.inputs Text",
    "An amount": "billing.rules.money WHOLE_DIGITS",
    "A number with a fraction or an exponent, as written": "billing.rules.numerals MAX_NUMERAL_LENGTH",
    "An accounting date, ahead of today": "billing.ledger.accounting_periods MAX_DAYS_AHEAD",
    "Billing periods that one price is worked out over": "billing.rules.short_periods MAX_WHOLE_PERIODS",
    "Years": "billing.inputs YEARS",
    "Metadata": "billing.inputs MAX_METADATA_BYTES MAX_METADATA_DEPTH",
    "Demands in one request": "billing.demands.creation MAX_DEMANDS",
    "Manifests in one request": "billing.emanifest.recording MAX_MANIFESTS",
    "Lines of a demand or an amendment": "billing.demands.lines MAX_LINES",
    "Items in one action": "billing.bills.items.actions MAX_ITEMS",
    "Quantities in one list": "billing.accounts.terms Quantities",
    "Characteristics in one list": "billing.demands.characteristics Characteristics",
    "Periods of one obligation on one bill": "billing.bills.generation MAX_PERIODS",
    "People on an account": "billing.accounts.people MAX_PEOPLE",
    "Messages added to a bill or an account": "billing.bills.sending.actions MAX_MESSAGES",
    "Routings of a bill": "billing.bills.sending.actions MAX_ROUTINGS",
    "Copies of a routing": "billing.accounts.delivery Copies",
    "An API key": "billing.tenants.api_keys ApiKeyCreateInput.roles ApiKeyCreateInput.account_numbers",
    "One clockAdvance": "billing.tenants.sandbox_clock MAX_DAYS",
    "Documents of an amendment": "billing.amendments.documents MAX_DOCUMENTS",
    "An uploaded document": "billing.amendments.documents MAX_DOCUMENT_BYTES",
    "A key's documents that are on no amendment": (
        "billing.amendments.documents MAX_UNATTACHED UNATTACHED_LIFETIME"
    ),
    "The document": "billing.tenants.actions ConfigurationApplyInput.document",
    "Names joined by dots": "billing.config.document MAX_KEY_PARTS",
    "Steps of a workflow": "billing.config.amendments Workflow.steps",
    "Consumer codes, ids or payments in one list": "gateways.digit.criteria MAX_LISTED",
    "A master data file": "gateways.digit.masters MAX_FILE_BYTES",
    "An update URL's answer": "gateways.outbound.update_urls TIMEOUT_SECONDS",
    "A file": "gateways.imports.readers.source MAX_FILE_BYTES",
    "Its rows": "billing.imports.staging MAX_ROWS",
    "Its header": "gateways.imports.readers.header MAX_COLUMNS HEADER_ROWS",
    "One row": "gateways.imports.readers.decoding MAX_ROW_LENGTH",
    "Rows of one consumer, reference or account": "billing.imports.chunks MAX_BATCH_ROWS",
    "A workbook, unpacked": (
        "gateways.imports.readers.workbook MAX_UNPACKED_BYTES MAX_PARTS MAX_SHARED_TEXT_BYTES"
    ),
    "Its other XML beside the sheets, or a tightly packed part": (
        "gateways.imports.readers.workbook MAX_PART_BYTES MAX_PACKING_RATIO"
    ),
    "Errors in a report": "gateways.imports.reports MAX_LISTED_ERRORS",
    "Warnings of one upload": "billing.imports.chunks MAX_WARNINGS",
    "One importRetry": "billing.imports.actions MAX_RETRY_ROWS",
    "One importPurge": "billing.imports.actions MAX_PURGE_ROWS",
    "Uploads running, in each process": "gateways.imports.routes MAX_RUNNING",
    "Items listed on a bill": "gateways.printing.contents MAX_ITEMS",
    "Lines of those items": "gateways.printing.contents MAX_LINES",
    "Rows in any other table": "gateways.printing.contents MAX_ROWS",
    "Documents being made, in each process": "gateways.printing.render_queue AT_ONCE",
    "Requests waiting to print": "gateways.printing.render_queue MAX_WAITING",
    "A print extract": "billing.extracts.printing MAX_ROUTINGS MAX_DATA_BYTES",
    "Entries in a ledger extract": "billing.extracts.ledger MAX_ENTRIES",
    "Emails queued for a tenant in one turn": "gateways.mail.sending MAX_QUEUED",
    "One conversation with the mail server": "gateways.mail.smtp TIMEOUT_SECONDS",
    "Times that the mail server may put one email off": "billing.extracts.mailing MAX_DEFERRALS",
    "Ageing bands": "billing.reports.ageing BandEnds",
    "largestDebtors": "gql.types.reports MAX_DEBTORS",
    "Accounts in ageing-by-account.csv": "gateways.exports.report_routes MAX_ACCOUNTS",
    "Webhook endpoints of a tenant": "gateways.outbound.webhooks.endpoints MAX_ENDPOINTS",
    "A webhook's URL": "gateways.outbound.client MAX_URL_LENGTH",
    "Types in one filter": "billing.events.catalogue Patterns",
    "A secret's overlap": "gateways.outbound.webhooks.endpoints MAX_OVERLAP_HOURS",
    "Waiting for an endpoint's answer": "gateways.outbound.webhooks.dispatch TIMEOUT_SECONDS",
    "An answer from a webhook or an update URL": "gateways.outbound.client MAX_REPLY_BYTES",
    "Open requests to one endpoint, over all workers": "gateways.outbound.webhooks.dispatch REQUESTS_AT_ONCE",
    "Endpoints that one worker serves at once": (
        "gateways.outbound.webhooks.dispatch ENDPOINTS_AT_ONCE TURN_SECONDS"
    ),
    "The delivery log": "gateways.outbound.webhooks.dispatch KEPT_FOR ATTEMPTS_KEPT",
    "Subscriptions on one connection": "duebook.http.websocket MAX_SUBSCRIPTIONS",
    "A WebSocket message from a client": "duebook.http.websocket MAX_MESSAGE_BYTES",
    "Sending connection_init": "duebook.http.websocket INIT_SECONDS",
    "An identity provider's keys": "auth.jwks MAX_DOCUMENT_BYTES",
    "Accounts that a run's report lists as changed most": "billing.runs.reports MAX_MOVERS",
    "Faults that duebook verify lists for each invariant": "billing.ledger.verify MAX_FAULTS",
}
ROWS = {limit: (value, past) for limit, value, past in table(page("limits.md"), "Limit") if value}
# Their maximums choose between two ways to the same answer.
UNSEEN = {"gql.sql_json.compiler"}
BYTES = {"KiB": 1024, "MiB": 1024**2}


def greatest(schema):
    schema = schema.get("anyOf", [schema])[0]
    return next(schema[k] for k in ("maxLength", "maxItems", "maximum", "default") if k in schema)


def figures(module, name):
    name, _, field = name.partition(".")
    value = getattr(import_module(module), name)
    if isinstance(value, int | float | timedelta):
        return [value]
    if isinstance(value, range):
        return [value[0], value[-1]]
    if field and issubclass(value, BaseModel):
        return [greatest(value.model_json_schema()["properties"][field])]
    return [greatest(TypeAdapter(value).json_schema())]


def test_the_table_has_the_rows_that_are_checked_and_each_says_what_happens():
    assert ROWS.keys() == SOURCES.keys()
    assert all(past for _, past in ROWS.values())


@pytest.mark.parametrize("limit", SOURCES)
def test_a_limit_has_the_value_in_the_code(limit):
    module, *names = SOURCES[limit].split()
    coded = [figure for name in names for figure in figures(module, name)]
    written = re.findall(r"(\d+(?:,\d{3})*) ?(\w*)", ROWS[limit][0])
    for (digits, unit), figure in zip(written, coded, strict=True):
        number = int(digits.replace(",", "")) * BYTES.get(unit, 1)
        assert (timedelta(**{unit: number}) if isinstance(figure, timedelta) else number) == figure


def test_every_public_maximum_in_the_code_is_in_the_table():
    listed = {(row.split()[0], name) for row in SOURCES.values() for name in row.split()[1:]}
    coded = {
        (".".join(file.relative_to(ROOT).with_suffix("").parts), name)
        for package in ("auth", "billing", "duebook", "gateways", "gql", "models", "resolvers")
        for file in (ROOT / package).rglob("*.py")
        for name in re.findall(r"^(MAX_\w+) =", file.read_text(encoding="utf-8"), re.MULTILINE)
    }
    assert [each for each in coded - listed if each[0] not in UNSEEN] == []
