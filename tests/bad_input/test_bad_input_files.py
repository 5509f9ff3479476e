"""Configuration, DIGIT's master data and uploads: a file is read or refused, never a server error."""

import io
import json
import tomllib
import zipfile
from collections import defaultdict
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from itertools import product

import pytest
from pydantic import BaseModel

from billing.config.document import read_config
from billing.config.tenant import Config
from billing.imports.chunks import KINDS
from duebook.presets import preset
from gateways.digit.master_import import import_masters
from gateways.digit.masters import Report
from tests.support import odd_inputs, uploads
from tests.support.api import demand_input
from tests.support.digit_masters import MASTERS
from tests.support.facility import manifest
from tests.support.odd_inputs import (
    ANYTHING,
    Faults,
    Raw,
    damaged,
    places,
    put,
    sample,
    to_json,
    to_text,
)

PRESETS = ("municipal", "county", "emanifest")
TOML_VALUES = [
    *(odd for odd in ANYTHING if odd is not None),
    *map(Raw, ("inf", "nan", "0x" + "f" * 5000, "07:30:00", "9999-12-31T23:59:59-23:59")),
    *map(Raw, ("999999999999999", "999999999999999.999999999", "0.000000001", "3660", "100")),
    *map(Raw, odd_inputs.DAYS),
    *("02-29", "{seq}{", "(", "a{999999}", "utils", "../UTC", "root", "XXX", "KWD", "JPY"),
]


def to_toml(value, top=False):
    if isinstance(value, dict):
        pairs = [f"{to_toml(key)} = {to_toml(item)}" for key, item in value.items()]
        return "\n".join(pairs) if top else "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(to_toml, value)) + "]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return str(value) if isinstance(value, date | Decimal) else to_json(value)


def documents():
    """The presets, with the two kinds of section that none of them has."""
    read = {name: tomllib.loads(preset(name), parse_float=Decimal) for name in PRESETS}
    year = {"starts_on": date(2026, 1, 1), "ends_on": date(2026, 12, 31)}
    july = {"starts_on": date(2026, 7, 1), "ends_on": date(2026, 7, 31)}
    read["county"]["services"]["FEES"]["periods"] = [year]
    read["county"]["cycles"]["JULY"] = {"name": "July", "windows": [july]}
    return read


def settings_of(read, written, path=()):
    """Each (section's class, key), its path, and whether the document sets it there."""
    if isinstance(read, BaseModel):
        for name in type(read).model_fields:
            value = getattr(read, name)
            yield (type(read), name), (*path, name), name in written
            if name in written or isinstance(value, BaseModel):
                yield from settings_of(value, written.get(name, {}), (*path, name))
    elif isinstance(read, dict | tuple):
        for step in written if isinstance(written, dict) else range(len(written)):
            yield from settings_of(read[step], written[step], (*path, step))


def place_of_each_key():
    """One (preset, path) for each. A place that sets the key is best: there it has an effect."""
    anywhere, where_set = {}, {}
    for name, written in DOCUMENTS.items():
        for key, path, is_set in settings_of(read_config(to_toml(written, top=True)), written):
            (where_set if is_set else anywhere).setdefault(key, (name, path))
    return anywhere | where_set


DOCUMENTS = documents()
PLACES = place_of_each_key()


def test_the_walk_has_a_place_for_every_key_of_the_configuration():
    def keys(model):
        for name, field in model.model_fields.items():
            yield model, name
            for inner in odd_inputs.models_in(field.annotation):
                yield from keys(inner)

    assert set(keys(Config)) == set(PLACES)


def spoiled_configurations(name):
    written = DOCUMENTS[name]
    paths = [path for owner, path in PLACES.values() if owner == name]
    for path, odd in sample(name, product(paths, TOML_VALUES), 60):
        yield path, odd, to_toml(put(written, path, odd), top=True)
    # Codes are the keys of their tables.
    tables = [key for key, value in written.items() if isinstance(value, dict)]
    for table, odd in sample(name, product(tables, odd_inputs.TEXTS), 6):
        first = next(iter(written[table].values()))
        yield (table, "*"), odd, to_toml(put(written, (table, odd), first), top=True)


async def do_business(api, name, faults, *case):
    """A month of work under a configuration. Any step may be refused."""
    number = "AK8570028649"

    async def attempt(mutation, **input):
        response = await api.send_mutation(mutation, **input)
        faults.check_body(response, mutation, *case)
        payload = (response.get("data") or {}).get(mutation) or {}
        return next(iter(payload.values()), None)

    await attempt("accountCreate", number=number, name="A", mailingAddress="Somewhere")
    if name == "emanifest":
        await attempt("manifestRecord", **manifest(number))
    elif name == "county":
        opened = {"accountNumber": number, "consumerCode": number, "startsOn": "2026-04-01"}
        for service, code in (("PROPERTY", "ASSESSED_VALUE"), ("VEHICLE", "WEIGHT_LB")):
            known = [{"code": code, "value": 1000}]
            await attempt("obligationCreate", service=service, quantities=known, **opened)
    else:
        await attempt("demandCreate", **demand_input(number, WS_CHARGE=100))
    await attempt("billFetch", accountNumber=number)
    await attempt("clockAdvance", to="2026-09-15T00:00:00Z")
    await attempt("paymentCreate", accountNumber=number, amount="1", method="CASH")
    if bill := await attempt("billFetch", accountNumber=number):
        faults.check(await api.http.get(f"/bills/{bill['id']}.pdf", headers=api.headers), *case)


@pytest.mark.parametrize("name", PRESETS)
async def test_a_configuration_is_refused_or_can_be_worked_with(name, tenant, caplog):
    faults, accepted = Faults(caplog, "configurations"), defaultdict(list)
    for path, odd, document in spoiled_configurations(name):
        if faults.check_reading(partial(read_config, document), path, odd):
            accepted[path].append((path, odd, document))
    for content in damaged(name, preset(name).encode(), 10):
        text = content.decode(errors="surrogateescape")
        faults.check_reading(partial(read_config, text), text)
    assert accepted
    # Working takes a hundred times as long as reading, so each key gets two of its values.
    chosen = [case for path, cases in accepted.items() for case in sample(path, cases, 1, most=2)]
    faults.sending = "calls under odd configurations"
    for path, odd, document in sample(name, chosen, 2):
        api = await tenant(name)
        response = await api.send_mutation("configurationApply", document=document)
        faults.check_body(response, path, odd)
        await do_business(api, name, faults, path, odd)
    faults.assert_none()


def test_master_data_is_imported_or_refused(tmp_path, caplog):
    faults = Faults(caplog, "files of master data")
    files = {name: {name: records} for name, records in MASTERS.items()}

    def attempt(name, content, *case):
        for each, valid in files.items():
            (tmp_path / f"{each}.json").write_bytes(
                content if each == name else to_json(valid).encode()
            )
        base = preset("emanifest")
        return faults.check_reading(
            lambda: import_masters(tmp_path, base, Report(), keep_services=True), *case
        )

    assert attempt(None, b"")
    cases = [
        (name, path, odd) for name in files for path in places(files[name]) for odd in ANYTHING
    ]
    for name, path, odd in sample("masters", cases, 15, most=600):
        attempt(name, to_json(put(files[name], path, odd)).encode(), path, odd)
    for content in sample("masters", odd_inputs.BODIES, 5):
        attempt("TaxHeadMaster", content, content)
    faults.assert_none()


ROWS = {
    "demands": {
        "service": "WS",
        "consumer_code": "C1",
        "period_from": "2026-05-01",
        "period_to": "2026-05-31",
        "tax_head": "WS_CHARGE",
        "amount": "1.50",
    },
    "accounts": {"account_number": "A1", "name": "A", "service": "WS", "consumer_code": "A1"},
    "payments": {"account_number": "C1", "amount": "1.50", "method": "CASH", "reference": "R1"},
}


def as_csv(row):
    cells = ['"' + to_text(value).replace('"', '""') + '"' for value in row.values()]
    return uploads.table(",".join(cells), header=",".join(row)).encode(errors="surrogatepass")


def as_json_lines(row):
    return to_json(row).encode()


@pytest.mark.parametrize("kind", [kind.lower() for kind in KINDS])
async def test_no_cell_of_an_upload_is_a_server_error(city, kind, caplog):
    faults, valid = Faults(caplog, "cells of uploads"), ROWS[kind]
    await city.billed(WS_CHARGE=100)
    template = await city.http.get(f"/imports/{kind}/template", headers=city.headers)
    columns = template.content.decode("utf-8-sig").splitlines()[0].split(",")
    columns += ["metadata", "quantity:KL", "characteristic:A", "lines", "quantities", "currency"]
    for write in (as_csv, as_json_lines):
        assert (await uploads.upload(city, write(valid), kind, dry_run=True))["applied"] == 1
    cases = product((as_csv, as_json_lines), dict.fromkeys(columns), ANYTHING)
    for write, column, odd in sample(kind, cases, 20, most=800):
        response = await uploads.post(city, write(valid | {column: odd}), kind, dry_run=True)
        faults.check(response, write.__name__, column, odd)
    faults.assert_none()


def damaged_workbooks(content):
    """The archive itself damaged, and each of its parts damaged inside a sound archive."""
    yield from damaged("archive", content, 6)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for name in parts:
        for part in damaged(name, parts[name], 8 if "sheet" in name else 1):
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
                for each, text in (parts | {name: part}).items():
                    archive.writestr(each, text)
            yield packed.getvalue()


async def test_no_damaged_upload_is_a_server_error(city, caplog):
    faults, row = Faults(caplog, "damaged uploads"), ROWS["demands"]
    cells = row | {"period_to": datetime(2026, 5, 31), "amount": 1.5}  # noqa: DTZ001
    files = [
        *odd_inputs.BODIES,
        *damaged("csv", as_csv(row), 6),
        *damaged("utf-16", as_csv(row).decode().encode("utf-16"), 4),
        *damaged("json", as_json_lines(row), 6),
        *damaged_workbooks(uploads.workbook(list(cells), list(cells.values()))),
    ]
    for content in files:
        faults.check(await uploads.post(city, content, dry_run=True), content)
    for encoding in ("hex", "idna", "utf-7", "unicode_escape", "undefined", "utf-16", "punycode"):
        content = as_csv(row | {"description": "\\ud800 +2AA- \xe9"})
        faults.check(await uploads.post(city, content, dry_run=True, encoding=encoding), encoding)
    faults.assert_none()
