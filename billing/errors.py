"""How an operation refuses, and how it warns."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from models.base import Choice

Path = tuple[str | int, ...]


class UserErrorCode(Choice):
    """The business rule that refused a mutation."""

    NOT_FOUND = "NOT_FOUND", "No such row, or not one that the caller may see."
    INVALID_INPUT = "INVALID_INPUT", "A value is missing, malformed or out of range."
    INVALID_STATE = "INVALID_STATE", "The row's state does not allow this."
    DUPLICATE = "DUPLICATE", "It exists already."
    IDEMPOTENCY_CONFLICT = "IDEMPOTENCY_CONFLICT", "The key was used with another input."
    INVALID_CONFIGURATION = "INVALID_CONFIGURATION", "The configuration has a mistake."
    CONFIGURATION_IN_USE = "CONFIGURATION_IN_USE", "Stored data needs what the change removes."
    UNKNOWN_SERVICE = "UNKNOWN_SERVICE", "The tenant has no such service."
    UNKNOWN_TAX_HEAD = "UNKNOWN_TAX_HEAD", "The service has no such tax head."
    OUTSIDE_TAX_PERIOD = "OUTSIDE_TAX_PERIOD", "The dates are not inside one tax period."
    ADVANCE_NOT_ALLOWED = "ADVANCE_NOT_ALLOWED", "The payment is more than is owed."
    PART_PAYMENT_NOT_ALLOWED = "PART_PAYMENT_NOT_ALLOWED", "The service takes only full payment."
    BELOW_MINIMUM_PAYABLE = "BELOW_MINIMUM_PAYABLE", "The part payment is too small."
    METHOD_NOT_ALLOWED = "METHOD_NOT_ALLOWED", "The service does not take this payment method."
    INSUFFICIENT_CREDIT = "INSUFFICIENT_CREDIT", "The refund is more than the account's credit."
    ACCOUNTING_PERIOD_CLOSED = "ACCOUNTING_PERIOD_CLOSED", "The day is in a closed period."
    AMENDMENTS_DISABLED = "AMENDMENTS_DISABLED", "The service takes no amendments."
    NOTHING_DUE = "NOTHING_DUE", "The service takes amendments only while an amount is due."
    NO_DEMAND = "NO_DEMAND", "The obligation has no demand to amend."
    DOCUMENT_MISSING = "DOCUMENT_MISSING", "The reason needs a document that was not given."
    AMENDMENT_IN_WORKFLOW = "AMENDMENT_IN_WORKFLOW", "Another amendment awaits a decision."
    SELF_APPROVAL = "SELF_APPROVAL", "Whoever raised or edited an amendment cannot approve it."
    NOT_LATEST_BILL = "NOT_LATEST_BILL", "Only the account's latest complete bill allows this."
    UPDATE_URL_FAILED = "UPDATE_URL_FAILED", "A service did not bring its demands up to date."


Code = UserErrorCode


@dataclass(frozen=True)
class UserError:
    code: UserErrorCode
    message: str
    path: Path = ()


@dataclass(frozen=True)
class Notice:
    """A warning: the work was done, and there is something that the caller should know."""

    code: str
    message: str
    field: str | None = None
    value: str | None = None


class Refusal(Exception):
    """A broken business rule. Raising it rolls the whole operation back."""

    def __init__(self, code: UserErrorCode, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.errors = [UserError(code, message, path)]

    @classmethod
    def of(cls, errors: Iterable[UserError]) -> "Refusal":
        first, *others = errors
        refusal = cls(first.code, first.message, *first.path)
        refusal.errors += others
        return refusal


class Refusals:
    """Gathers refusals, so that a caller learns of all its mistakes at once."""

    def __init__(self) -> None:
        self.errors: list[UserError] = []

    @contextmanager
    def at(self, *path: str | int) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            self.errors += [replace(error, path=path + error.path) for error in refusal.errors]

    def add(self, code: UserErrorCode, message: str, *path: str | int) -> None:
        self.errors.append(UserError(code, message, path))

    def raise_any(self) -> None:
        if self.errors:
            raise Refusal.of(self.errors)


@contextmanager
def under(*path: str | int, drop: int = 0) -> Iterator[None]:
    """Report refusals under `path`, in place of the first `drop` steps of their own."""
    try:
        yield
    except Refusal as refusal:
        refusal.errors = [replace(e, path=path + e.path[drop:]) for e in refusal.errors]
        raise
