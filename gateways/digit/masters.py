"""Reads DIGIT's master data files, record by record, and reports what cannot be read."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AliasChoices, Field

from billing.config.base import Charge, ConfigCode
from billing.errors import Code, Refusal
from billing.inputs import Key, Name, parse
from billing.rules.numerals import FROM_TEXT
from gateways.digit.values import Epoch, Wire
from gateways.shared.http import parse_json

MAX_FILE_BYTES = 8 * 1024 * 1024


class Report:
    """What was skipped or repaired: each finding once, with the records that it concerns."""

    def __init__(self) -> None:
        self._findings: dict[str, dict[str, None]] = defaultdict(dict)

    def skipped(self, what: str, subject: str) -> None:
        self._findings[f"Skipped {what}"][subject] = None

    def repaired(self, what: str, subject: str) -> None:
        self._findings[f"Repaired {what}"][subject] = None

    def note(self, what: str, subject: str) -> None:
        self._findings[f"Note {what}"][subject] = None

    def lines(self) -> list[str]:
        lines = [
            f"{finding} ({len(subjects)}): {', '.join(subjects)}"
            for finding, subjects in sorted(self._findings.items(), reverse=True)
        ]
        return ["".join(c if c.isprintable() else "?" for c in line) for line in lines]


class Record(Wire):
    active: Annotated[bool, Field(validation_alias=AliasChoices("isActive", "active"))] = True


class BusinessService(Record):
    code: ConfigCode
    business_service: Name | None = None
    part_payment_allowed: bool = False
    is_advance_allowed: bool = False
    is_bill_amendment_enabled: bool = False
    min_amount_payable: Charge | None = None
    collection_modes_not_allowed: tuple[Key, ...] = ()
    demand_update_time: Epoch | None = None


class TaxHeadMaster(Record):
    service: ConfigCode
    code: ConfigCode
    name: Name | None = None
    order: Annotated[Decimal, Field(max_digits=9, decimal_places=0), FROM_TEXT] = Decimal(0)
    amendable: Annotated[bool | None, Field(alias="IsBillamend")] = None


class TaxPeriod(Record):
    service: ConfigCode
    code: Key = "without a code"
    from_date: Epoch
    to_date: Epoch


class Reason(Record):
    code: ConfigCode


class AllowedDocument(Record):
    document_type: ConfigCode
    demand_revision_basis: tuple[Key, ...]
    required: bool = False
    allowed_format: tuple[Key, ...] = ()


class DocumentGroup(Record):
    allowed_docs: tuple[AllowedDocument, ...]


@dataclass(frozen=True)
class Masters:
    services: list[BusinessService]
    heads: list[TaxHeadMaster]
    periods: list[TaxPeriod]
    amendment_reasons: list[Reason]
    documents: list[AllowedDocument]
    cancel_reasons: list[Reason]


M = TypeVar("M", bound=Record)


def read_masters(folder: Path, unit: Decimal, report: Report) -> Masters:
    if not folder.is_dir():
        raise Refusal(Code.INVALID_INPUT, f"{folder} is not a directory.")

    def read(name: str, model: type[M], *, required: bool = False) -> list[M]:
        files = sorted(folder.rglob(f"{name}.json"))
        if len(files) > 1:
            message = f"There is both {files[0]} and {files[1]}. Give a directory with one."
            raise Refusal(Code.INVALID_INPUT, message)
        if not files and required:
            raise Refusal(Code.INVALID_INPUT, f"There is no {name}.json under {folder}.")
        if not files:
            report.note("files that are absent", f"{name}.json")
            return []
        return _records(name, _listed(files[0], name), model, unit, report)

    return Masters(
        read("BusinessService", BusinessService, required=True),
        read("TaxHeadMaster", TaxHeadMaster, required=True),
        read("TaxPeriod", TaxPeriod),
        read("DemandRevisionBasis", Reason),
        [each for group in read("documentObj", DocumentGroup) for each in group.allowed_docs],
        read("CancelCurrentBillReasons", Reason),
    )


def _listed(file: Path, name: str) -> list[Any]:
    try:
        with file.open("rb") as stream:
            content = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise Refusal(Code.INVALID_INPUT, f"Cannot read {file}: {error.strerror}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise Refusal(Code.INVALID_INPUT, f"{file} is larger than {MAX_FILE_BYTES} bytes.")
    document = parse_json(content, str(file))
    listed = document.get(name) if isinstance(document, dict) else None
    if not isinstance(listed, list):
        raise Refusal(Code.INVALID_INPUT, f"{file} has no list named '{name}'.")
    return listed


def _records(
    name: str, listed: list[Any], model: type[M], unit: Decimal, report: Report
) -> list[M]:
    records = []
    for n, raw in enumerate(listed, 1):
        code = raw.get("code") if isinstance(raw, dict) else None
        label = code[:128] if isinstance(code, str) else f"record {n}"
        if isinstance(code, str) and code != code.strip():
            raw = raw | {"code": code.strip()}
            report.repaired(f"codes in {name} with spaces around them", label.strip())
        try:
            record = parse(model, raw, unit)
        except Refusal as refusal:
            error = refusal.errors[0]
            cause = " ".join([*map(str, error.path), error.message.rstrip(".")])
            report.skipped(f"unreadable records of {name} [{cause}]", label)
            continue
        if not record.active:
            report.skipped(f"inactive records of {name}", label)
            continue
        records.append(record)
        for field, info in model.model_fields.items():
            typed = isinstance(getattr(record, field), bool | int | Decimal)
            if typed and isinstance(raw.get(info.alias), str) and raw[info.alias]:
                report.repaired("numbers and booleans written as text", f"{name}.{info.alias}")
    return records
