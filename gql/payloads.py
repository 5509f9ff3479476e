"""What every mutation returns."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic.alias_generators import to_camel

from billing import errors
from billing.errors import UserErrorCode
from gql.connections import Warning
from gql.fields import computed, field, object_type


@object_type
class UserError:
    """A business rule that refused a mutation. Nothing is changed, unless the mutation says so."""

    code: UserErrorCode = field("The rule.")
    message: str = field("What is wrong, and what to do about it.")

    @computed
    @staticmethod
    def field(root: errors.UserError) -> list[str] | None:
        """The path to the argument at fault, such as `["input", "lines", "0", "amount"]`."""
        if root.code is UserErrorCode.IDEMPOTENCY_CONFLICT:
            return ["idempotencyKey"]
        return ["input", *(to_camel(str(step)) for step in root.path)]


@object_type
class Payload:
    """The fields that all payloads share."""

    user_errors: list[UserError] = field("Why the mutation was refused. Empty if it was not.")
    warnings: list[Warning] = field("What the caller should know about the result.")


class Answer:
    """The object behind a payload. A result that the operation did not give is null."""

    def __init__(
        self,
        result: Mapping[str, Any],
        warnings: Sequence[errors.Notice] = (),
        user_errors: Sequence[errors.UserError] = (),
    ) -> None:
        self._result = result
        self.warnings = warnings
        self.user_errors = user_errors

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._result.get(name)
