"""Print extracts and general-ledger extracts."""

from datetime import date, datetime
from decimal import Decimal

import models
from billing.core.paging import OLDEST_FIRST
from billing.extracts import ledger
from billing.ids import public_id
from gql.connections import Connection
from gql.context import Info
from gql.fields import Node, belongs_to, computed, field, node, object_type, paged
from gql.payloads import Payload
from gql.types.ledger import TrialBalanceLine
from gql.types.sending import Routing


@object_type
class PrintedCopy:
    """One PDF of a print extract."""

    file_name: str = field("Its path in the ZIP.")
    routing: Routing = belongs_to(models.Routing, "routing_id", "Whom it is for, and its bill.")
    inserts: list[str] = field("What the bill's messages ask to be put in the envelope.")


@node(models.PrintExtract)
class PrintExtract(Node):
    """Bills for the print shop, as they stood when the extract was made."""

    number: int = field("From 1, without gaps.")
    routing_count: int = field("The PDFs that it holds.")
    copy_count: int = field("The copies to print of them all.")
    more_waiting: bool = field("Whether it was full, and left routings for the next extract.")
    sha256: str | None = field("The ZIP's digest. Null until it is first downloaded to its end.")
    created_by: str = field("The name of the key that made it.")
    created_at: datetime = field("When it was made.", name="createdDate")
    files: Connection[PrintedCopy] = paged(
        models.PrintedCopy, "extract_id", OLDEST_FIRST, "Its PDFs, in order."
    )

    @computed
    @staticmethod
    def zip_url(root: models.PrintExtract) -> str:
        """The path to download it from, with the same token."""
        return f"/print-extracts/{public_id(root)}.zip"


@node(models.LedgerExtract)
class LedgerExtract(Node):
    """Ledger entries for the general ledger. No other extract holds any of them."""

    number: int = field("From 1, without gaps.")
    through: date = field("The last accounting date that it could take.")
    complete_through: date | None = field(
        "The books were closed up to this day, and this extract and those before it hold every"
        " entry booked up to it."
    )
    entry_count: int = field("The entries that it holds.")
    debits: Decimal = field("All its debits. They equal its credits.")
    credits: Decimal = field("All its credits.")
    more_waiting: bool = field("Whether it was full, and left entries for the next extract.")
    created_by: str = field("The name of the key that made it.")
    created_at: datetime = field("When it was made.", name="createdDate")

    @computed
    @staticmethod
    async def lines(root: models.LedgerExtract, info: Info) -> list[TrialBalanceLine]:
        """Its postings by distribution code."""
        found: list[TrialBalanceLine] = await info.context.load("extracted", ledger.totals, root.id)
        return found

    @computed
    @staticmethod
    def csv_url(root: models.LedgerExtract) -> str:
        """The path to download it from, with the same token. `?format=summary` sums each day."""
        return f"/ledger-extracts/{public_id(root)}.csv"


@object_type
class PrintExtractPayload(Payload):
    """The result of making a print extract."""

    print_extract: PrintExtract | None = belongs_to(
        models.PrintExtract, "print_extract", "The new extract. Null if nothing was waiting."
    )


@object_type
class LedgerExtractPayload(Payload):
    """The result of making a ledger extract."""

    ledger_extract: LedgerExtract | None = belongs_to(
        models.LedgerExtract, "ledger_extract", "The new extract. Null if nothing was waiting."
    )
