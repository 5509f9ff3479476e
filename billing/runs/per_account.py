"""What a run does to a list of accounts, with the operations that serve one."""

from collections.abc import Mapping, Sequence
from datetime import date

from sqlmodel import and_, col, or_, select

from billing.bills import completion, generation, guards, undoing
from billing.bills.items import freezing, pricing
from billing.books.book import ACCOUNTS, Book, Books
from billing.core.transaction import Transaction
from billing.locking import OpenBooks, locked_books
from billing.rules.lifecycle import BILL_NEEDS, BillAction, unmet
from models.bills import Bill, BillItem, BillStatus
from models.db.statements import Condition, alias_of, as_text, is_in, param
from models.demands import Demand
from models.runs import BillRun, BillRunAction

# By account: None if it was done, or else the error. An account with nothing to do is left out.
Outcomes = dict[int, Mapping[str, str] | None]


def is_of_run(bill: type[Bill]) -> Condition:
    """What a follow-up acts on: the bills of the run `of_run`, and of its retries."""
    runs = select(BillRun.id).where(
        or_(BillRun.id == param("of_run"), BillRun.of_run_id == param("of_run"))
    )
    return and_(bill.status != BillStatus.CANCELLED, is_in(bill.bill_run_id, runs))


# Deprecated: `is_of_run` as SQL text.
BILLS_OF_RUN = as_text(alias_of(Bill, "t"), is_of_run(alias_of(Bill, "t")))

BILLED_IN_WINDOW = select(Bill.account_id).where(
    Bill.window_start == param("window"),
    col(Bill.status).not_in([BillStatus.ACTIVE, BillStatus.CANCELLED]),
)
_ALREADY_BILLED = BILLED_IN_WINDOW.where(is_in(Bill.account_id, param("ids")))
_OF_RUN = select(Bill).where(is_in(Bill.account_id, ACCOUNTS), is_of_run(Bill))
_ITEMS = select(BillItem).where(is_in(BillItem.bill_id, param("ids")))

_IN_PREPARATION = {
    "code": "BILL_IN_PREPARATION",
    "cause": "The account has an ACTIVE bill that no run opened.",
    "remedy": "Complete or delete that bill; then run the window again.",
}
_GUARDS = {
    BillRunAction.COMPLETE: BillAction.GENERATE,  # Completion records its own obstacles.
    BillRunAction.DISCARD: BillAction.DELETE,
    BillRunAction.CANCEL: BillAction.CANCEL,
    BillRunAction.REOPEN: BillAction.REOPEN,
}


async def apply(
    tx: Transaction, run: BillRun, account_ids: Sequence[int], open_books: OpenBooks = locked_books
) -> Outcomes:
    async with open_books(tx, account_ids) as books:
        return await (_bill if run.action is BillRunAction.BILL else _follow_up)(books, run)


async def _bill(books: Books, run: BillRun) -> Outcomes:
    tx = books.tx
    # Asked again under the locks: another run of this window may have got here first.
    ids = [book.account.id for book in books]
    billed = set(await tx.db.column(_ALREADY_BILLED, ids=ids, window=run.window_start))
    left = [
        bill
        for book in books
        if (bill := book.active_bill) and bill.window_start and book.account.id not in billed
    ]
    again = await _take_up_earlier_work(books, left, run.cutoff_date)
    billable = await generation.find_billable(books, run.cutoff_date)
    outcomes: Outcomes = {}
    due: list[Book] = []
    for book in books:
        account, active = book.account, book.active_bill
        if account.id in billed:
            continue
        if active is not None and active.window_start is None:
            outcomes[account.id] = _IN_PREPARATION
        elif active is not None or billable[account.id] or account.balance > 0:
            due.append(book)

    await generation.open_bills(tx, [book for book in due if book.active_bill is None])
    bills = [bill for book in due if (bill := book.active_bill)]
    new = []
    for bill in bills:
        bill.bill_run_id, bill.window_start = run.id, run.window_start
        new += generation.add_items(books.of(bill), bill, billable[bill.account_id])
    await pricing.price(books, [*again, *new])
    options = completion.Options(check_only=run.trial, only_generated=True)
    return outcomes | await _complete(books, bills, options)


async def _take_up_earlier_work(
    books: Books, bills: Sequence[Bill], cutoff: date
) -> list[BillItem]:
    """The items to price again, on the bills that a run left. Those beyond the cutoff go."""
    if not bills:
        return []
    found = await books.load_rows(_ITEMS, ids=[bill.id for bill in bills])
    unposted = [item for item in found if item.frozen_at is None]
    await books.load_by_ids(Demand, (item.demand_id for item in unposted))
    late = set(generation.fit_to_cutoff(books, unposted, cutoff))
    freezing.delete(books, list(late))
    emptied = {item.bill_id for item in late} - {item.bill_id for item in found if item not in late}
    if unused := [bill for bill in bills if bill.id in emptied and bill.number is None]:
        await undoing.delete(books, unused)
    return [item for item in unposted if item not in late]


async def _complete(books: Books, bills: Sequence[Bill], options: completion.Options) -> Outcomes:
    await completion.complete(books, bills, options)
    return {bill.account_id: bill.error for bill in bills}


async def _follow_up(books: Books, run: BillRun) -> Outcomes:
    wanted_active = run.action in (BillRunAction.COMPLETE, BillRunAction.DISCARD)
    found = await books.load_rows(_OF_RUN, of_run=run.of_run_id)
    bills = [bill for bill in found if bill.is_issued != wanted_active]
    outcomes: Outcomes = {}
    allowed = []
    for facts in await guards.facts_of(books.tx.session, bills):
        need = unmet(BILL_NEEDS[_GUARDS[run.action]], facts)
        if need is None:
            allowed.append(facts.bill)
            outcomes[facts.bill.account_id] = None
        else:
            outcomes[facts.bill.account_id] = {
                "code": need.code,
                "cause": f"The bill does not allow {run.action}. {need.otherwise}",
                "remedy": "Correct this account's bill by itself.",
            }

    match run.action:
        case BillRunAction.COMPLETE:
            return outcomes | await _complete(books, allowed, completion.Options())
        case BillRunAction.DISCARD:
            await undoing.delete(books, allowed)
        case BillRunAction.CANCEL:
            await undoing.cancel(books, allowed, run.reason or "", run.may_revise)
        case BillRunAction.REOPEN:
            await undoing.reopen(books, allowed, run.may_revise)
    return outcomes
