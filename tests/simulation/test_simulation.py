"""A short run of the simulation. `make soak` runs it for longer."""

import ast
from pathlib import Path

import pytest
from graphql import build_schema

from tests.simulation.machine import STEPS_IN_A_RUN, simulate
from tests.simulation.stage import staged
from tests.simulation.step import LATE_WORKER, RULES, UPLOAD
from tests.simulation.tariffs import SETTINGS
from tests.simulation.world import Tally

HERE = Path(__file__).parent
RUNS = 2
MODEL = (
    "tariffs",
    "rows",
    "debts",
    "model",
    "late_fees",
    "passing_time",
    "agreement",
    "fee_agreement",
)

# None of these changes what is charged, billed, paid or owed at the time that it is sent.
MOVES_NO_MONEY = {
    *("apiKeyCreate", "apiKeyRevoke"),
    *("accountCreate", "accountDeactivate", "accountReactivate"),
    *("personAdd", "personUpdate", "personRemove"),
    *("obligationCreate", "termRemove"),
    *("billAddMessage", "billSetCharacteristics", "billReprint"),
    *("routingUpdate", "standingMessageAdd", "standingMessageRemove"),
    *("importPurge", "importRowDiscard", "ledgerExtractCreate", "printExtractCreate"),
    *("webhookEndpointCreate", "webhookEndpointUpdate", "webhookEndpointDelete"),
    *("webhookEndpointRotateSecret", "webhookEndpointReplay", "webhookDeliveryReplay"),
}


@pytest.fixture(scope="module")
def stage(postgresql):
    with staged(postgresql) as opened:
        yield opened


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.heavy
def test_the_books_agree_with_the_model_after_every_step(stage, setting):
    tally = Tally()
    simulate(stage, setting, tally, runs=RUNS, from_seed=0)
    assert (tally.runs, tally.steps.total()) == (RUNS, RUNS * STEPS_IN_A_RUN)
    assert tally.count("accepted") > 0.75 * tally.steps.total()


def test_every_mutation_that_moves_money_has_a_rule():
    schema = build_schema((HERE.parents[1] / "schema.graphql").read_text())
    assert set(schema.mutation_type.fields) - MOVES_NO_MONEY | {UPLOAD, LATE_WORKER} == {
        rule.mutation for rule in RULES
    }


@pytest.mark.parametrize("module", MODEL)
def test_the_model_shares_no_code_with_duebook(module):
    nodes = list(ast.walk(ast.parse((HERE / f"{module}.py").read_text())))
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    own = {"tests.simulation", *(f"tests.simulation.{name}" for name in MODEL)}
    assert imported <= {"collections", "dataclasses", "datetime", "decimal", "itertools", *own}
