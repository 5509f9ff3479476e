"""Mistakes that show only when the parts of a configuration are read together."""

from collections.abc import Iterable, Iterator

from billing.config.base import Mistake
from billing.config.sending import DatedMessage
from billing.config.tenant import Config
from billing.rules.messages import parameters_needed


def mistakes(config: Config) -> Iterator[Mistake]:
    if config.accounts.default_type not in config.account_types:
        yield ("accounts", "default_type"), "It is not among account_types."
    if config.accounts.opens_service not in (None, *config.services):
        yield ("accounts", "opens_service"), "It is not among services."
    if (manifests := config.manifests) is not None:
        service = config.services.get(manifests.service)
        if service is None or service.one_demand_per_period:
            yield ("manifests", "service"), "Name a service with one_demand_per_period = false."
        elif manifests.tax_head not in service.tax_heads:
            yield ("manifests", "tax_head"), f"{manifests.service} has no such head."
    for code, kind in config.account_types.items():
        yield from _under(_messages(config, kind.messages), "account_types", code)
        if kind.cycle is not None and (kind.calendar_bills or kind.cycle not in config.cycles):
            yield ("account_types", code, "cycle"), "Name one of cycles, and set no calendar_bills."
    for code, cycle in config.cycles.items():
        yield from _under(cycle.mistakes(), "cycles", code)
    if config.ledger.receivable in {
        config.ledger.cash,
        config.ledger.write_off,
        config.ledger.collections,
        *config.revenue_codes,
    }:
        yield ("ledger", "receivable"), "Nothing else may post to this code."
    yield from _exemptions(config)
    yield from _under(config.numbers.mistakes(), "numbers")
    yield from _services(config)
    yield from _rates_and_templates(config)
    yield from _under(config.amendments.workflow.mistakes(config.roles), "amendments", "workflow")
    for code, role in config.roles.items():
        for unknown in sorted((role.services or frozenset()) - config.services.keys()):
            yield ("roles", code, "services"), f"There is no service '{unknown}'."
    if "ADMIN" not in config.roles:
        yield ("roles", "ADMIN"), "This role is required: a tenant's first key has it."


def _under(found: Iterable[Mistake], *prefix: str) -> Iterator[Mistake]:
    return (((*prefix, *path), message) for path, message in found)


def _exemptions(config: Config) -> Iterator[Mistake]:
    if (policy := config.late_fees) is not None:
        for code in sorted(policy.exempt_account_types - config.account_types.keys()):
            yield ("late_fees", "exempt_account_types"), f"There is no account type '{code}'."
        for code in sorted(policy.exempt_services - config.services.keys()):
            yield ("late_fees", "exempt_services"), f"There is no service '{code}'."


def _services(config: Config) -> Iterator[Mistake]:
    for code, service in config.services.items():
        yield from _under(service.mistakes(), "services", code)
        rate = config.rates.get(service.rate or "")
        if service.rate is not None and (rate is None or rate.service != code):
            yield ("services", code, "rate"), f"This service has no rate '{service.rate}'."


def _rates_and_templates(config: Config) -> Iterator[Mistake]:
    def heads(service: str) -> set[str]:
        return set(config.services[service].tax_heads) if service in config.services else set()

    for code, rate in config.rates.items():
        yield from _under(rate.mistakes(heads(rate.service)), "rates", code)
        yield from _under(_messages(config, rate.messages), "rates", code)
        if rate.service not in config.services:
            yield ("rates", code, "service"), f"There is no service '{rate.service}'."
    for code, template in config.templates.items():
        for n, line in enumerate(template.lines):
            path = ("templates", code, "lines", n)
            if line.tax_head not in heads(template.service):
                yield (*path, "tax_head"), f"{template.service} has no head '{line.tax_head}'."
            if line.distribution_code not in (None, *config.revenue_codes):
                yield (*path, "distribution_code"), "Add it to ledger.other_codes."


def _messages(config: Config, dated: Iterable[DatedMessage]) -> Iterator[Mistake]:
    for n, message in enumerate(dated):
        if message.code not in config.messages:
            yield ("messages", n, "code"), f"There is no message '{message.code}'."
        elif len(message.parameters) != parameters_needed(config.messages[message.code].text):
            yield ("messages", n, "parameters"), "Give one for each placeholder in the message."
