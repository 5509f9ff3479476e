"""Names for types that refer to each other in a circle, which Strawberry resolves later."""

from typing import TYPE_CHECKING, Annotated

import strawberry

if TYPE_CHECKING:
    from gql.types.amendments import Amendment
    from gql.types.bills import Bill
    from gql.types.demands import Demand
    from gql.types.items import BillItem
    from gql.types.ledger import LedgerEntry
    from gql.types.payments import Payment, Refund
    from gql.types.sending import StandingMessage

LazyAmendment = Annotated["Amendment", strawberry.lazy("gql.types.amendments")]
LazyBill = Annotated["Bill", strawberry.lazy("gql.types.bills")]
LazyDemand = Annotated["Demand", strawberry.lazy("gql.types.demands")]
LazyEntry = Annotated["LedgerEntry", strawberry.lazy("gql.types.ledger")]
LazyItem = Annotated["BillItem", strawberry.lazy("gql.types.items")]
LazyMessage = Annotated["StandingMessage", strawberry.lazy("gql.types.sending")]
LazyPayment = Annotated["Payment", strawberry.lazy("gql.types.payments")]
LazyRefund = Annotated["Refund", strawberry.lazy("gql.types.payments")]
