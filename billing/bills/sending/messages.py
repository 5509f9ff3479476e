"""The messages on bills and their items."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any

from billing.books.book import Book
from billing.config.sending import DatedMessage, Message
from billing.config.tenant import Config
from billing.rules.messages import fill
from models.bills import Bill, BillItem, BillItemStatus
from models.sending import StandingMessage


def worded(code: str | None, message: Message, parameters: Sequence[str]) -> dict[str, Any]:
    text = fill(message.text, parameters)
    return {"code": code, "text": text, "priority": message.priority, "insert": message.insert}


def merged(present: Sequence[Any], new: Iterable[Any]) -> Sequence[Any]:
    """Lowest priority number first, and each message once."""
    every = {message["text"]: message for message in (*present, *new)}
    return sorted(every.values(), key=lambda message: message["priority"]) if every else present


def collect(
    book: Book, bill: Bill, own: Sequence[BillItem], standing: Sequence[StandingMessage]
) -> None:
    config = book.tx.config
    used: set[StandingMessage] = set()

    def of(obligation_id: int | None) -> list[dict[str, Any]]:
        found = [m for m in standing if m.obligation_id == obligation_id and m not in used]
        used.update(message for message in found if message.temporary)
        return [worded(m.code, config.messages[m.code], m.parameters) for m in found]

    dated = config.account_types[book.account.account_type].messages
    bill.messages = merged(bill.messages, [*of(None), *_in_force(config, dated, bill.bill_date)])
    for item in own:
        if item.status is BillItemStatus.FROZEN and (standing or item.quantities is not None):
            rates = {line.get("rate") for line in item.lines} & config.rates.keys()
            dated = tuple(
                message for code in sorted(rates) for message in config.rates[code].messages
            )
            new = [*of(item.obligation_id), *_in_force(config, dated, item.period_from)]
            item.messages = merged(item.messages, new)
    for message in used:
        book.tx.delete(message)


def _in_force(config: Config, dated: Sequence[DatedMessage], day: date | None) -> list[Any]:
    return [
        worded(message.code, config.messages[message.code], message.parameters)
        for message in dated
        if day is not None and message.starts_on <= day <= message.ends_on
    ]
