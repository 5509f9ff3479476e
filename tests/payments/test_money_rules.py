"""Properties of the pure money rules."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from billing.rules.apportioning import Debt, Strategy, apportion
from billing.rules.money import round_half_up, split

CENT = Decimal("0.01")


def cents(low, high):
    return st.integers(low, high).map(lambda n: n * CENT)


@pytest.mark.parametrize(
    ("value", "rounded"),
    [("0.005", "0.01"), ("0.0049", "0"), ("0.025", "0.03"), ("-0.005", "-0.01"), ("2.675", "2.68")],
)
def test_a_half_rounds_away_from_zero(value, rounded):
    assert round_half_up(Decimal(value), CENT) == Decimal(rounded)


@given(cents(-(10**17), 10**17), st.lists(cents(1, 10**17), min_size=1, max_size=12))
def test_parts_add_up_and_each_is_within_a_cent_of_its_share(amount, weights):
    parts = split(amount, weights, CENT)
    assert sum(parts) == amount
    for part, weight in zip(parts, weights, strict=True):
        share = Fraction(amount) * Fraction(weight) / Fraction(sum(weights))
        assert abs(Fraction(part) - share) < Fraction(CENT)


@given(
    cents(0, 300_000),
    st.sampled_from(Strategy),
    st.lists(st.tuples(cents(-20_000, 90_000), st.integers(1, 3), st.integers(0, 3)), max_size=12),
)
def test_apportioning_loses_nothing_and_clears_periods_in_order(money, strategy, drawn):
    debts = [
        Debt(amount, (date(2026, m, 1),) * 2, "WS", strategy, f"H{head}", head, Decimal(10 * head))
        for amount, m, head in drawn
        if amount
    ]
    left = apportion(money, debts, CENT)

    assert sum(debt.paid for debt in debts) + left == money
    assert all(debt.paid == debt.amount for debt in debts if debt.amount < 0)
    assert all(0 <= debt.paid <= debt.amount for debt in debts if debt.amount > 0)
    assert all(debt.paid % CENT == 0 for debt in debts)
    unpaid = [debt.period for debt in debts if debt.paid != debt.amount]
    if unpaid:
        assert left == 0
        assert not any(debt.paid > 0 for debt in debts if debt.period > min(unpaid))
