"""Writes DIGIT's master data into a configuration, and leaves the rest of that as it is."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

import tomlkit

from billing.config.document import read_config
from billing.config.tenant import Config
from billing.errors import Code, Refusal
from gateways.digit import master_periods
from gateways.digit.masters import (
    BusinessService,
    Masters,
    Report,
    TaxHeadMaster,
    TaxPeriod,
    read_masters,
)
from gateways.digit.values import METHODS
from models.amendments import AmendmentReason

Coded = TypeVar("Coded", BusinessService, TaxHeadMaster)
OfService = TypeVar("OfService", TaxHeadMaster, TaxPeriod)

# DIGIT's counter employee and approver, for each service that takes amendments.
_ROLES = {
    "CEMP": ["DEMAND_WRITE", "BILL_FETCH", "PAYMENT_CREATE", "PAYMENT_SETTLE", "AMENDMENT_RAISE"],
    "APPROVER": ["AMENDMENT_DECIDE", "BILL_READ", "PAYMENT_READ"],
}


def import_masters(folder: Path, base: str, report: Report, *, keep_services: bool) -> str:
    """A valid configuration. Without `keep_services`, it has none of the services of `base`."""
    config = read_config(base)
    masters = read_masters(folder, config.unit, report)
    services = _by_code(masters.services, "services", report)
    if not services:
        raise Refusal(Code.INVALID_INPUT, " ".join(["No service can be used.", *report.lines()]))
    document: Any = tomlkit.parse(base.removeprefix("\ufeff"))
    if not keep_services:
        document["services"] = tomlkit.table(is_super_table=True)
        for name, role in config.roles.items():
            if role.services is not None:
                del document["roles"][name]

    heads = _by_service(masters.heads, services, "heads", report)
    periods = _by_service(masters.periods, services, "periods", report)
    for code, service in services.items():
        section = _section(document["services"], code)
        _write_service(section, service, report)
        _write_periods(section, master_periods.in_days(periods[code], config.zone, report))
        _write_heads(_section(section, "tax_heads"), code, heads[code], report)
        if not (section.get("periods") or section.get("tax_year_starts")):
            report.note("services without periods, whose demands DIGIT's routes refuse", code)
        for suffix, permissions in _ROLES.items() if service.is_bill_amendment_enabled else ():
            if (name := f"{code[:100]}_{suffix}") not in document["roles"]:
                document["roles"][name] = {"services": [code], "permissions": permissions}
    _write_amendment_reasons(document, config, masters, report)
    _write_cancel_reasons(document, config, masters)
    if not config.accounts.open_on_demand:
        report.note("settings under which a new consumer's demand is refused", "open_on_demand")

    text = tomlkit.dumps(document)
    read_config(text)
    return text


def _by_code(records: Iterable[Coded], what: str, report: Report) -> dict[str, Coded]:
    found: dict[str, Coded] = {}
    for record in records:
        if found.setdefault(record.code, record) is not record:
            report.skipped(f"{what} that repeat an earlier code", record.code)
    return found


def _by_service(
    records: Iterable[OfService], services: Iterable[str], what: str, report: Report
) -> dict[str, list[OfService]]:
    found = defaultdict(list)
    for record in records:
        if record.service in services:
            found[record.service].append(record)
        else:
            report.skipped(f"{what} of no imported service", f"{record.service} {record.code}")
    return found


def _section(parent: Any, key: str) -> Any:
    if key not in parent:
        parent[key] = section = tomlkit.table()
        # Where `parent` is spread over the document, looking the key up would give a copy.
        return section
    return parent[key]


def _inline(**values: Any) -> Any:
    table = tomlkit.inline_table()
    table.update(values)
    return table


def _write_service(section: Any, service: BusinessService, report: Report) -> None:
    modes = service.collection_modes_not_allowed
    barred = {METHODS[mode] for mode in modes if mode in METHODS}
    for mode in sorted(set(modes) - METHODS.keys()):
        report.skipped(f"the unknown payment mode {mode}", service.code)
    if also := [mode for mode in METHODS if METHODS[mode] in barred and mode not in modes]:
        what = f"services that now also bar {' and '.join(also)}, as one method with a barred mode"
        report.note(what, service.code)
    if service.demand_update_time is not None:
        report.skipped("demandUpdateTime, since billing.expires_after_days decides", service.code)
    section.update(
        name=service.business_service or service.code,
        amendments=service.is_bill_amendment_enabled,
        part_payment=service.part_payment_allowed,
        advances=service.is_advance_allowed,
        minimum_payable=tomlkit.value(f"{service.min_amount_payable or 0}"),
        barred_methods=sorted(method.value for method in barred),
    )


def _write_periods(section: Any, periods: Sequence[tuple[date, date]]) -> None:
    if periods:
        section.pop("tax_year_starts", None)
        listed = tomlkit.array()
        listed.extend(_inline(starts_on=first, ends_on=last) for first, last in periods)
        section.pop("periods", None)
        section["periods"] = listed.multiline(True)


def _write_heads(
    section: Any, service: str, heads: Sequence[TaxHeadMaster], report: Report
) -> None:
    heads = list(_by_code(heads, "heads", report).values())
    if not heads:
        report.note("services without heads", service)
    if any(count > 1 for count in Counter(head.order for head in heads).values()):
        report.note("services with heads of equal order", service)
    # Where a service marks the heads that can be amended, the others cannot.
    by_default = all(head.amendable is None for head in heads)
    for head in heads:
        values: dict[str, Any] = {"name": head.name or head.code, "order": int(head.order)}
        amendable = by_default or bool(head.amendable)
        if not amendable or "amendable" in section.get(head.code, ()):
            values["amendable"] = amendable
        if "ADHOC" in head.code.upper():
            values["ad_hoc"] = True
        if head.code in section:
            section[head.code].update(values)
        else:
            section[head.code] = _inline(**values)


def _write_amendment_reasons(
    document: Any, config: Config, masters: Masters, report: Report
) -> None:
    known, reasons = config.amendments.reasons, {}
    for code in (reason.code for reason in masters.amendment_reasons):
        if code not in AmendmentReason.__members__:
            report.skipped("amendment reasons that Duebook does not have", code)
            continue
        own = [each for each in masters.documents if code in each.demand_revision_basis]
        earlier = known.get(AmendmentReason[code])
        needed = [each.document_type for each in own if each.required]
        if not own and earlier:
            report.note("amendment reasons without documents, which keep those configured", code)
            needed = list(earlier.documents)
        if any(each.allowed_format for each in own):
            report.skipped("file formats and sizes, since PDF, PNG and JPEG are all taken", code)
        name = earlier.name if earlier else _in_words(code)
        reasons[code] = {"name": name, "documents": list(dict.fromkeys(needed))}
    if reasons:
        section = _section(_section(document, "amendments"), "reasons")
        for code in [code for code in section if code not in reasons]:
            del section[code]
        for code, reason in reasons.items():
            _section(section, code).update(reason)


def _write_cancel_reasons(document: Any, config: Config, masters: Masters) -> None:
    # Writing the section would otherwise take away the reasons that hold by default.
    reasons = {code: reason.model_dump() for code, reason in config.cancel_reasons.items()}
    for reason in masters.cancel_reasons:
        reasons.setdefault(reason.code, {"name": _in_words(reason.code)})
    for code, values in reasons.items():
        if code not in _section(document, "cancel_reasons"):
            document["cancel_reasons"][code] = _inline(**values)


def _in_words(code: str) -> str:
    return code.replace("_", " ").strip().capitalize() or code
