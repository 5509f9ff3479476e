"""Calendar bills: a month's charges collect on one bill, which is issued on the next 1st."""

from collections.abc import Sequence

from sqlmodel import col, update

from billing.bills import completion, generation
from billing.bills.items import pricing
from billing.core.transaction import Transaction
from billing.locking import locked_books
from billing.rules.periods import DAY, next_month
from models.accounts import Account, AccountStatus
from models.db.statements import is_in


async def issue_due(tx: Transaction, account_ids: Sequence[int]) -> None:
    async with locked_books(tx, account_ids) as books:
        due = [b for b in books if b.account.next_bill_on and b.account.next_bill_on <= tx.today]
        last_day = tx.today.replace(day=1) - DAY
        billable = await generation.find_billable(books, last_day)
        for book in due:
            stays = tx.config.account_types[book.account.account_type].calendar_bills
            book.account.next_bill_on = next_month(tx.today) if stays else None
        # An account that has left calendar bills gets only the bill that is open.
        due = [book for book in due if book.account.next_bill_on or book.active_bill]
        # A month without charges still gets its bill, unless the account is closed and clear.
        due = [
            book
            for book in due
            if book.account.status is AccountStatus.ACTIVE
            or (book.account.balance or book.active_bill or billable[book.account.id])
        ]
        for bill in await generation.open_bills(tx, [book for book in due if not book.active_bill]):
            bill.month = last_day.replace(day=1)

        bills = [book.active_bill for book in due if book.active_bill]
        new = [
            item
            for bill in bills
            for item in generation.add_items(books.of(bill), bill, billable[bill.account_id])
        ]
        await pricing.price(books, new)
        issued = await completion.complete(books, bills, completion.Options())
        following = [books.of(bill) for bill in issued if books.of(bill).account.next_bill_on]
        await generation.open_bills(
            tx, [b for b in following if b.account.status is AccountStatus.ACTIVE]
        )


async def follow_configuration(tx: Transaction) -> None:
    """Enrol the accounts whose type now has calendar bills. `issue_due` releases the others."""
    types = [code for code, kind in tx.config.account_types.items() if kind.calendar_bills]
    await tx.db.execute(
        update(Account)
        .where(
            col(Account.tenant_id) == tx.tenant.id,
            is_in(Account.account_type, types),
            col(Account.next_bill_on).is_(None),
        )
        .values({Account.next_bill_on: next_month(tx.today)})
    )
