"""`duebook import digit-mdms`."""

import json
from datetime import date

import pytest

from auth.errors import RequestError
from billing.config.document import read_config
from billing.errors import Refusal
from duebook.commands.digit import digit_mdms
from duebook.presets import preset
from gateways.digit.master_import import import_masters
from gateways.digit.masters import Report
from tests.support.digit import Digit, details, dues
from tests.support.digit_masters import MASTERS, ODD
from tests.support.processes import duebook
from tests.support.samples import samples


@pytest.fixture
def folder(tmp_path):
    for name, records in MASTERS.items():
        (tmp_path / f"{name}.json").write_text(json.dumps({name: records}), "utf-8-sig")
    return tmp_path


def imported(folder, base=None, **options):
    report = Report()
    options = {"keep_services": False} | options
    return import_masters(folder, base or preset("municipal"), report, **options), report.lines()


def test_master_data_becomes_services_periods_reasons_and_roles(folder):
    config = read_config(imported(folder)[0])
    assert list(config.services) == ["WS", ODD]
    water = config.services["WS"]
    assert (water.name, water.amendments, water.advances) == ("Taps", True, False)
    assert (str(water.minimum_payable), water.barred_methods) == ("10.50", {"CHEQUE"})
    heads = {code: (head.order, head.amendable) for code, head in water.tax_heads.items()}
    assert heads == {"WS_CHARGE": (2, True), "WS_METER": (1, False)}
    assert [f"{p.starts_on} {p.ends_on}" for p in water.periods] == [
        "2025-04-01 2026-03-31",
        "2026-04-01 2027-03-31",
        "2027-04-01 2027-09-30",
        "2027-10-01 2028-03-31",
    ]
    assert {r: v.documents for r, v in config.amendments.reasons.items()} == {"OTHERS": ("LETTER",)}
    assert config.cancel_reasons.keys() >= {"WRONG_NAME", "BILLED_IN_ERROR"}
    assert [name for name, role in config.roles.items() if role.services] == [
        "WS_CEMP",
        "WS_APPROVER",
    ]


def test_the_report_names_whatever_was_skipped_or_repaired(folder):
    _, lines = imported(folder)
    for verb, cause, subject in (
        ("Skipped", "repeat", "WS"),
        ("Skipped", "inactive", "GONE"),
        ("Skipped", "partPaymentAllowed", "BAD"),
        ("Skipped", "JSON object", "record 6"),
        ("Skipped", "SHELLS", "WS"),
        ("Skipped", "no imported service", "GONE LOST"),
        ("Skipped", "another period", "WS INSIDE"),
        ("Skipped", "end before", "WS BACK"),
        ("Skipped", "reasons", "WHIM"),
        ("Repaired", "spaces", ODD),
        ("Repaired", "as text", "TaxHeadMaster.order"),
        ("Repaired", "neighbouring day", "WS Y25, WS Y26"),
        ("Repaired", "overlap", "WS OVER"),
        ("Repaired", "gap", "WS LATE"),
        ("Note", "without periods", ODD),
    ):
        assert any(x.startswith(verb) and cause in x and x.endswith(subject) for x in lines), cause


@pytest.mark.parametrize("name", ["municipal", "county"])
def test_an_import_keeps_the_rest_of_a_configuration_and_a_second_changes_nothing(folder, name):
    once, _ = imported(folder, preset(name), keep_services=True)
    before, after = read_config(preset(name)), read_config(once)
    assert once.startswith(preset(name).splitlines()[0])
    assert after.roles.items() >= before.roles.items()
    assert ("WS_CEMP" in after.roles, list(after.amendments.reasons)) == (True, ["OTHERS"])
    assert (after.services["WS"].name, len(after.services["WS"].periods)) == ("Taps", 4)
    for code, service in before.services.items():
        for head, was in service.tax_heads.items():
            assert after.services[code].tax_heads[head].distribution_code == was.distribution_code
    assert imported(folder, once, keep_services=True)[0] == once


@pytest.mark.parametrize(
    "layout",
    [
        '[services.WS]\nname = "Old"\n[roles.X]\n[services.WS.tax_heads.WS_METER]\nname = "Old"',
        '[services]\nWS = { name = "Old", tax_heads = { WS_METER = { name = "Old" } } }',
        '[services]\nWS.name = "Old"\nWS.tax_heads.WS_METER.name = "Old"',
        '[services.WS]\nname = "Old"\ntax_heads = {}\n'
        "[[services.WS.periods]]\nstarts_on = 2020-01-01\nends_on = 2020-12-31",
    ],
)
def test_the_layout_of_a_configuration_does_not_change_the_result(folder, layout):
    fresh, _ = imported(folder)
    base = preset("municipal").partition("[services.WS]")[0] + f"[roles.ADMIN]\n{layout}\n"
    merged, _ = imported(folder, base, keep_services=True)
    assert read_config(merged).services == read_config(fresh).services


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "no TaxHeadMaster.json"), (b"{", "not valid JSON"), (b"[]", "no list named")],
)
def test_a_missing_or_broken_file_is_named(folder, content, cause):
    file = folder / "TaxHeadMaster.json"
    file.write_bytes(content) if content else file.unlink()
    with pytest.raises((Refusal, RequestError), match=cause):
        imported(folder)


async def test_the_command_applies_all_of_an_import_or_none(folder, server, city):
    command = (
        "import",
        "digit-mdms",
        folder,
        "--tenant",
        city.tenant,
        "--database-url",
        server.url,
    )
    old = await city.demand(period=("2024-04-01", "2024-04-30"), WS_CHARGE=1)
    result = duebook(*command)
    assert (result.returncode, await city.document()) == (1, preset("municipal"))
    assert "2024-04-01" in result.stderr
    await city.do("demandCancel", id=old["id"], reason="Too old")
    result = duebook(*command)
    assert (result.returncode, result.stdout) == (0, "Version 2 is in force.\n")
    assert "Skipped" in result.stderr
    await Digit(city).create(WS_METER=5)


def test_the_command_prints_or_writes_the_configuration_apart_from_its_report(folder, capsys):
    digit_mdms(folder)
    printed, report = capsys.readouterr()
    assert list(read_config(printed).services) == ["WS", ODD]
    assert "WHIM" in report
    digit_mdms(folder, output=folder / "city.toml")
    assert (folder / "city.toml").read_text() == printed


async def test_real_master_data_serves_a_demand_an_amendment_and_a_payment(tenant):
    shared = samples("digit")
    text, _ = imported(shared / "mdms")
    services = read_config(text).services
    assert (len(services), sum(not s.periods for s in services.values())) == (99, 72)
    assert sum(len(s.tax_heads) for s in services.values()) == 246
    assert services["WS"].period_of(date(2022, 1, 1)) == (date(2021, 4, 1), date(2022, 3, 31))

    admin = await tenant(document=text)
    clerk, approver = [Digit(await admin.as_role(role)) for role in ("WS_CEMP", "WS_APPROVER")]
    create, amend = [
        json.loads((shared / "bodies" / f"{name}-create.json").read_text())
        for name in ("demand", "amendment")
    ]
    consumer = amend["Amendment"]["consumerCode"]
    amounts = details(WS_CHARGE=2000.0, WS_TIME_PENALTY=10, WS_TIME_INTEREST=5, WS_WATER_CESS=5)
    create["Demands"][0] |= {"consumerCode": consumer, "demandDetails": amounts}
    await clerk.do("demand/_create", create)
    [bill] = await clerk.do("bill/v2/_fetchbill", tenantId="pb.massewal", mobileNumber="9000000000")
    assert (bill["totalAmount"], bill["payerName"]) == (2020, "Test Payer")

    [raised] = await clerk.do("amendment/_create", amend)
    assert (await approver.act(raised, "APPROVE"))["status"] == "CONSUMED"
    bill = await clerk.fetch(consumer)
    assert (bill["totalAmount"], dues(bill)) == (1900, [{"WS_CHARGE": 1900}])
    await clerk.pay(bill, 1900)
    [paid] = await clerk.demands(consumerCode=consumer)
    assert (paid["isPaymentCompleted"], await clerk.fetch(consumer)) == (True, None)
