import pytest

from duebook.presets import preset
from tests.support.api import demand_input, error_code
from tests.support.county import ids, quantities


async def errors(api, *replacement):
    document = await api.document()
    assert replacement[0] in document
    payload = await api.attempt("configurationApply", document=document.replace(*replacement))
    assert await api.document() == document
    return [(error["code"], error["message"].partition(":")[0]) for error in payload["userErrors"]]


async def test_a_document_is_exported_as_it_was_written_and_applies_at_once(city):
    assert await city.document() == preset("municipal")
    await city.configure(("due_days = 15", "due_days = 3"))
    assert (await city.billed(WS_CHARGE=1))["dueDate"] == "2026-07-04"
    assert await city.query("{ configuration { version } }") == {"version": 2}


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('"INR"', '"RUPEES"', "currency"),
        ('"Asia/Kolkata"', '"../../etc"', "time_zone"),
        ('"en_IN"', '"klingon"', "locale"),
        ("due_days = 15", "due_days = -1", "account_types.CONSUMER.due_days"),
        ("due_days = 15", "due_dais = 15", "account_types.CONSUMER.due_dais"),
        ('default_type = "CONSUMER"', 'default_type = "X"', "accounts.default_type"),
        ('apportioning = "ORDER"', 'apportioning = "RANDOM"', "services.WS.apportioning"),
        ("# minimum_payable = 100", "minimum_payable = 0.001", "services.WS.minimum_payable"),
        ("# minimum_payable = 100", "minimum_payable = nan", "services.WS.minimum_payable"),
        (
            '"Water cess", order = 2',
            '"Water cess", order = "two"',
            "services.WS.tax_heads.WS_WATER_CESS.order",
        ),
        ("BILL-{service}-{tax_year}-{seq:06}", "BILL-{year}", "numbers.bill"),
        ("BILL-{service}-{tax_year}-{seq:06}", "{seq.__class__}", "numbers.bill"),
        ("BILL-{service}-{tax_year}-{seq:06}", "{seq:0999999999}", "numbers.bill"),
        ("BILL-{service}-{tax_year}-{seq:06}", "{seq", "numbers.bill"),
        ("[roles.ADMIN]", "[roles.BOSS]", "roles.ADMIN"),
        (
            '[roles.WS_CEMP]\nservices = ["WS"]',
            '[roles.WS_CEMP]\nservices = ["X"]',
            "roles.WS_CEMP.services",
        ),
        ("[accounts]", "[accounts", "This is not valid TOML"),
    ],
)
async def test_a_mistake_names_its_key(city, old, new, key):
    assert await errors(city, old, new) == [("INVALID_CONFIGURATION", key)]


async def test_overlapping_periods_and_excess_shares_are_mistakes(city):
    service = """[services.GAS]
    name = "Gas"
    tax_heads = { A = { name = "A", share = 60 }, B = { name = "B", share = 41 } }
    periods = [
      { starts_on = 2026-01-01, ends_on = 2026-06-30 },
      { starts_on = 2026-06-30, ends_on = 2026-12-31 },
    ]
    [roles.ADMIN]"""
    assert [key for _, key in await errors(city, "[roles.ADMIN]", service)] == [
        "services.GAS.periods.1",
        "services.GAS.tax_heads",
    ]


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('"INR"', '"USD"', "currency"),
        ("CONSUMER", "RESIDENT", "account_types.CONSUMER"),
        ("services.COUNTER", "services.DESK", "services.COUNTER"),
        ("WS_WATER_CESS", "WS_CESS", "services.WS.tax_heads.WS_WATER_CESS"),
        ('"04-01"\napportioning', '"04-15"\napportioning', "services.WS.tax_year_starts"),
        ("roles.AUDITOR", "roles.INSPECTOR", "roles.AUDITOR"),
    ],
)
async def test_a_change_is_refused_only_once_it_would_orphan_data(city, old, new, key):
    changed = (await city.document()).replace(old, new)
    assert await city.do("configurationApply", dry_run=True, document=changed) == 2
    await city.demand(WS_WATER_CESS=5)
    await city.demand("C2", COUNTER_FEE=5)
    await city.as_role("AUDITOR")
    assert await errors(city, old, new) == [("CONFIGURATION_IN_USE", key)]


OWN_RATE = """[rates.OWN]
name = "Own"
service = "PROPERTY"
versions = [{ starts_on = 2000-01-01, components = [] }]
"""


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('exemption = "HOMESTEAD"', 'exemption = "HOME"', "rates"),
        ('"ASSESSED_VALUE"', '"VALUE"', "rates"),
        ('"PAGES"', '"SHEETS"', "rates"),
        ('"Own"\nservice = "PROPERTY"', '"Own"\nservice = "VEHICLE"', "rates.OWN"),
        ("BILLED_IN_ERROR", "MISTAKE", "cancel_reasons.BILLED_IN_ERROR"),
        (
            'name = "Fees"',
            'name = "Fees"\nbilling_period = { ends = "CUTOFF" }',
            "services.FEES.billing_period",
        ),
    ],
)
async def test_a_change_is_refused_once_it_would_misprice_stored_rows(county, old, new, key):
    await county.configure(append=OWN_RATE)
    changed = (await county.document()).replace(old, new)
    assert await county.do("configurationApply", dry_run=True, document=changed) == 3
    await county.open()
    items = await county.items(await county.issue(10))
    await county.do("billItemCancel", ids=ids(*items), reason="BILLED_IN_ERROR", freeze=False)
    await county.house(rate="OWN", exemptions=[{"code": "HOMESTEAD", "percent": 20}])
    await county.do("demandCreate", **demand_input(FEE=1), quantities=quantities(PAGES=4))
    assert await errors(county, old, new) == [("CONFIGURATION_IN_USE", key)]


async def test_a_changed_role_changes_what_existing_tokens_may_do(city):
    auditor = await city.as_role("AUDITOR")
    await auditor.document()
    await city.configure((', "CONFIG_READ"', ""))
    assert error_code(await auditor.send("{ configuration { version } }")) == "FORBIDDEN"


@pytest.mark.parametrize(
    ("currency", "fine", "shown", "too_fine"),
    [("JPY", "120.0", "120", "120.5"), ("KWD", "120.5", "120.500", "1.0005")],
)
async def test_money_has_the_currencys_own_decimals(city, currency, fine, shown, too_fine):
    await city.configure(('"INR"', f'"{currency}"'))
    assert (await city.billed(WS_CHARGE=fine))["amountDue"] == shown
    refusal = await city.refused("demandCreate", **demand_input("C2", WS_CHARGE=too_fine))
    assert refusal == ("INVALID_INPUT", "lines.0.amount")


async def test_the_clock_moves_only_forward_and_only_in_a_sandbox(city, tenant):
    assert (
        await city.do("clockAdvance", to="2026-07-02T05:30:00+05:30") == "2026-07-02T00:00:00+00:00"
    )
    assert await city.refused("clockAdvance", to="2026-07-01T00:00:00Z") == ("INVALID_INPUT", "to")
    live = await tenant(clock=None)
    assert await live.refused("clockAdvance", to="2999-01-01T00:00:00Z") == ("INVALID_STATE", "")
