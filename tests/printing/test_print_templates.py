"""The operator's templates."""

from contextlib import closing

import pytest
from typer.testing import CliRunner

from duebook.cli import app
from duebook.errors import CommandError
from gateways.printing import render_queue
from tests.support.downloads import get, printed, says, text_at, url_of
from tests.support.processes import ROOT


@pytest.fixture
def templates(server, tmp_path):
    """The folder of `--templates`."""
    state, usual = server.app.state, server.app.state.render_queue
    with closing(render_queue.RenderQueue(tmp_path)) as state.render_queue:
        yield tmp_path
    state.render_queue = usual


async def test_each_template_comes_from_the_tenants_folder_then_the_operators(
    city, tenant, templates
):
    other = await tenant()
    bills = {api: await api.billed(WS_CHARGE=100) for api in (city, other)}
    (templates / "bill.typ").write_text('#import "layout.typ": data\nEveryone: #data.due.amount')
    (templates / city.tenant).mkdir()
    (templates / city.tenant / "bill.typ").write_text('Ours #read("motto.txt")')
    (templates / "motto.txt").write_text("first")
    assert [await printed(*each) for each in bills.items()] == ["Ours first", "Everyone: ₹100.00"]
    (templates / "motto.txt").write_text("edited")
    assert await printed(city, bills[city]) == "Ours edited"
    payment = await city.pay(1)
    says(await text_at(city, f"/receipts/{payment['id']}.pdf"), "AMOUNT RECEIVED")


async def test_the_documented_template_prints_the_data(city, templates):
    page = (ROOT / "docs" / "printing.md").read_text()
    (templates / "bill.typ").write_text(page.partition("```typst")[2].partition("```")[0])
    text = await printed(city, await city.billed(WS_CHARGE=1000))
    says(text, '"plain_amount": "1000.00"', '"iso_date": "2026-07-16"')


@pytest.mark.parametrize(
    ("source", "logged"),
    [
        ("Fine\n#nothing", ["unknown variable: nothing", "{path}:2"]),
        ('#import "@local/x:1.0.0"', ["{path} imports a Typst package"]),
    ],
)
async def test_a_broken_template_is_explained_in_the_log_and_not_to_the_caller(
    city, templates, caplog, source, logged
):
    bill, path = await city.billed(WS_CHARGE=100), templates / "bill.typ"
    path.write_text(source)
    response = await get(city, url_of(bill))
    assert response.status_code == 500
    says(response.text, but_not=["bill.typ"])
    says(caplog.text, response.json()["errorId"], *(each.format(path=path) for each in logged))
    path.unlink()
    says(await printed(city, bill), "AMOUNT DUE")


async def test_exported_templates_print_the_same_and_are_never_overwritten(city, templates):
    bill = await city.billed(WS_CHARGE=100)
    built_in = (await get(city, url_of(bill))).content
    command = ["templates", "export", str(templates)]
    assert CliRunner().invoke(app, command).exit_code == 0
    assert (await get(city, url_of(bill))).content == built_in
    edited = (templates / "bill.typ").read_text().replace("Payment stub", "Counterfoil")
    (templates / "bill.typ").write_text(edited)
    assert isinstance(CliRunner().invoke(app, command).exception, CommandError)
    says(await printed(city, bill), "Counterfoil")
