"""Recording, moving and withdrawing manifests."""

import asyncio

import pytest

from tests.support.api import lines
from tests.support.facility import OTHER_SITE, SITE, Facility, manifest


@pytest.fixture(scope="module")
async def today(server):
    return await Facility.of(await server.tenant("emanifest", "2026-03-10T12:00:00Z"))


@pytest.mark.parametrize(
    ("signed", "prices"),
    [
        ("2018-06-30", ["5.00", "5.00", "6.50", "10.00", "15.00"]),
        ("2019-09-30", ["5.00", "5.00", "6.50", "10.00", "15.00"]),
        ("2019-10-01", ["8.00", "8.00", "14.00", "20.00", "25.00"]),
        ("2021-06-30", ["8.00", "8.00", "14.00", "20.00", "25.00"]),
        ("2021-07-01", ["8.00", "8.00", "14.00", "20.00", None]),
        ("2021-10-01", ["8.00", "8.00", "13.00", "20.00", None]),
        ("2023-10-01", ["6.00", "6.00", "10.00", "22.00", None]),
        (None, ["6.00", "6.00", "10.00", "22.00", None]),
    ],
)
async def test_the_signature_date_picks_the_price(today, signed, prices):
    kinds = [(k, "WEB") for k in ("FULL_ELECTRONIC", "HYBRID", "DATA_IMAGE_5_COPY", "IMAGE")]
    for (kind, origin), price in zip([*kinds, ("IMAGE", "MAIL")], prices, strict=True):
        input = manifest(kind=kind, origin=origin, signed=signed)
        if price:
            assert (await today.do("manifestRecord", **input))["amount"] == price
        else:
            assert await today.refused("manifestRecord", **input) == ("INVALID_INPUT", "originType")


@pytest.mark.parametrize(
    ("input", "refusal"),
    [
        (manifest(signed="2018-06-29"), ("INVALID_INPUT", "generatorSignedOn")),
        (manifest(signed="2026-03-11"), ("INVALID_INPUT", "generatorSignedOn")),
        (manifest("XX000"), ("NOT_FOUND", "billingAccount")),
    ],
)
async def test_a_bad_manifest_is_refused_by_field(today, input, refusal):
    assert await today.refused("manifestRecord", **input) == refusal


async def test_a_manifest_goes_on_the_months_active_bill(epa):
    await epa.do(
        "manifestRecord", **manifest(number="000012345elc", kind="HYBRID", origin="SERVICE")
    )
    select = "manifestTrackingNumber submissionType originType certifiedDate generatorSiteId amount"
    bill = await epa.month("06/2021", f"status totalAmount billItems {{ nodes {{ {select} }} }}")
    assert (bill["status"], bill["totalAmount"], await epa.standing(SITE)) == (
        "ACTIVE",
        "8.00",
        (0, 0),
    )
    assert list(bill["billItems"]["nodes"][0].values()) == [
        *("000012345ELC", "HYBRID", "SERVICE", "2021-06-04T20:26:43+00:00", "MD00000003", "8.00")
    ]


async def test_a_tracking_number_is_billed_once_even_in_a_race_between_sites(epa):
    await epa.do("accountCreate", number=OTHER_SITE, name="Other")
    twice = [manifest(number="A"), manifest(number="a")]
    refusal = await epa.refused("manifestRecordMany", manifests=twice)
    assert refusal == ("DUPLICATE", "manifests.1.manifestTrackingNumber")
    tries = [
        epa.attempt("manifestRecord", **manifest(site, "A")) for site in (SITE, OTHER_SITE) * 5
    ]
    assert [e["code"] for p in await asyncio.gather(*tries) for e in p["userErrors"]] == [
        "DUPLICATE"
    ] * 9


def changes(bill):
    return [tuple(change.values()) for change in bill["recalculations"]]


@pytest.mark.parametrize("issued", [False, True])
async def test_moving_a_manifest_recalculates_both_facilities_bills(epa, issued):
    await epa.do("accountCreate", number=OTHER_SITE, name="Other")
    await epa.fifty_four()
    await epa.do("manifestRecord", **manifest(number="M", origin="MAIL"))
    if issued:
        await epa.go_to("2021-07-10")
    input = {"manifestTrackingNumber": "M", "explanation": "Wrong site", "source": "RIS_TICKET"}
    assert await epa.refused("manifestMove", billingAccount=SITE, **input) == (
        "INVALID_INPUT",
        "billingAccount",
    )
    await epa.do("manifestMove", billingAccount=OTHER_SITE, **input)

    old = await epa.month("06/2021")
    assert (old["totalAmount"], old["totalAmountChanged"]) == ("54.00", issued)
    assert changes(old) == [("ORIGINAL_SITE_BILL", "-25.00")]
    month = "07/2021" if issued else "06/2021"
    assert changes(await epa.month(month, site=OTHER_SITE)) == [("NEW_SITE_BILL", "25.00")]
    select = "totalAmount billItems { nodes { billerSiteCorrect billerSiteChangedInfo { siteType source } } }"
    moved = {
        "billerSiteCorrect": True,
        "billerSiteChangedInfo": {"siteType": "NEW_SITE", "source": "RIS_TICKET"},
    }
    assert await epa.month(month, select, OTHER_SITE) == {
        "totalAmount": "25.00",
        "billItems": {"nodes": [moved]},
    }
    assert await epa.refused("manifestRecord", **manifest(number="M")) == (
        "DUPLICATE",
        "manifestTrackingNumber",
    )


async def test_withdrawing_an_old_paid_manifest_recalculates_its_bill_and_the_latest(epa):
    await epa.do("manifestRecord", **manifest(number="M"))
    await epa.go_to("2021-07-10")
    await epa.pay(20, SITE)
    await epa.fifty_four()
    await epa.go_to("2021-08-10")
    input = {"manifestTrackingNumber": "M", "explanation": "A duplicate"}
    await epa.do("manifestWithdraw", **input)
    june, july = await epa.month("06/2021"), await epa.month("07/2021")
    assert (june["status"], changes(june)) == ("ZERO_BALANCE", [("SOFT_DELETE", "-20.00")])
    assert (july["totalAmount"], july["previousAmount"], july["amountDue"]) == (
        "34.00",
        "-20.00",
        "34.00",
    )
    assert await epa.refused("manifestWithdraw", **input) == ("NOT_FOUND", "manifestTrackingNumber")


@pytest.mark.parametrize("revised_to", [5, 50])
async def test_withdrawing_a_revised_manifest_takes_off_each_bill_what_it_counted(epa, revised_to):
    demand = await epa.do("manifestRecord", **manifest(number="M"))
    await epa.fifty_four()
    await epa.go_to("2021-07-10")
    await epa.pay(74, SITE)
    await epa.fifty_four()
    await epa.go_to("2021-08-10")
    await epa.do("demandUpdate", id=demand["id"], lines=lines(MANIFEST_FEE=revised_to))
    await epa.do("manifestWithdraw", manifestTrackingNumber="M", explanation="A duplicate")

    # June's bill held it at 20. The revision went on July's, which now credits the 20 paid.
    june, july = await epa.month("06/2021"), await epa.month("07/2021")
    assert (june["totalAmount"], june["recalculations"][0]["amount"]) == ("54.00", "-20.00")
    assert (july["totalAmount"], await epa.standing(SITE)) == ("34.00", (34, 0))


async def test_the_months_bill_prices_an_item_that_was_left_incomplete(epa):
    input = {"service": "USER_FEE", "consumerCode": SITE, "lines": lines(MANIFEST_FEE=12)}
    await epa.do("demandCreate", periodFrom="2021-06-01", periodTo="2021-06-01", **input)
    await epa.do("billGenerate", accountNumber=SITE, price=False)
    await epa.go_to("2021-07-01")
    assert (await epa.month("06/2021"))["totalAmount"] == "12.00"
    assert await epa.standing(SITE) == (12, 0)


async def test_a_withdrawn_manifest_leaves_neither_its_increase_nor_their_fees(epa):
    """Seed 4242, less three debts that went to a collector. Version 0.1.0 ends at 73.13."""
    await epa.go_to("2023-06-01")
    fee = {"service": "USER_FEE", "consumerCode": SITE, "lines": lines(MANIFEST_FEE="219.93")}
    await epa.do("demandCreate", periodFrom="2023-05-05", periodTo="2023-05-05", **fee)
    await epa.go_to("2023-07-01")
    await epa.do("manifestRecord", **manifest(number="M", kind="HYBRID"))
    await epa.go_to("2023-09-11")
    await epa.revise("08/2023", "INCREASE", "TOTAL", "18")
    await epa.go_to("2023-10-01")
    # The manifest of 8 takes with it its late fees, and the 18 that had joined it.
    await epa.do("manifestWithdraw", manifestTrackingNumber="M", explanation="Wrong site")
    await epa.go_to("2023-11-01")
    await epa.do("manifestRecord", **manifest(signed="2019-09-30"))
    await epa.go_to("2023-12-01")
    # The 219.93 went to a collector on 2 November, which leaves the new manifest.
    assert await epa.standing(SITE) == (10, 0)
