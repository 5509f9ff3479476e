"""The parts of a tenant's configuration that any caller may read."""

from decimal import Decimal
from typing import Any

from billing.config import services
from billing.config.tenant import Config
from gql.context import Info
from gql.fields import computed, field, object_type
from models.payments import PaymentMethod


@object_type
class TaxHead:
    """A kind of charge or rebate in a service."""

    code: str = field("Its code, unique in the service.")
    name: str = field("What bills call it.")
    order: int = field("Lower orders are paid first.")
    ad_hoc: bool = field("Whether it is for a rebate or penalty that no other head covers.")

    @classmethod
    def of(cls, config: Config, service: str, code: str) -> "TaxHead":
        # A snapshot can outlive a head that no line uses any more.
        head = config.services[service].heads.get(code) or services.TaxHead(name=code)
        return cls(code=code, name=head.name, order=head.order, ad_hoc=head.ad_hoc)


def tax_head() -> Any:
    def resolve(root: Any, info: Info) -> TaxHead:
        """The tax head."""
        return TaxHead.of(info.context.session.config, root.service, root.tax_head)

    return computed(resolve)


@object_type
class Service:
    """Something that the tenant bills for."""

    code: str = field("Its code.")
    name: str = field("Its name.")
    tax_heads: list[TaxHead] = field("The heads that its demands may use.")
    part_payment: bool = field("Whether it takes less than is owed.")
    advances: bool = field("Whether it takes more than is owed.")
    minimum_payable: Decimal = field("The smallest part payment.")
    payment_methods: list[PaymentMethod] = field("The methods that it takes.")

    @classmethod
    def of(cls, config: Config, code: str) -> "Service":
        service = config.services[code]
        return cls(
            code=code,
            name=service.name,
            tax_heads=[TaxHead.of(config, code, head) for head in service.tax_heads],
            part_payment=service.part_payment,
            advances=service.advances,
            minimum_payable=service.minimum_payable,
            payment_methods=[m for m in PaymentMethod if m not in service.barred_methods],
        )


def service() -> Any:
    def resolve(root: Any, info: Info) -> Service:
        """The service."""
        return Service.of(info.context.session.config, root.service)

    return computed(resolve)
