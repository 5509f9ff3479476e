"""Every public Python name of a release can still be imported."""

import inspect
import warnings
from functools import reduce
from importlib import import_module

import pytest

from billing.core.session import CallerContext
from billing.payments import actions, receiving
from models.bills import Bill, BillStatus
from tests.released.story import FOLDER

# A line for each module: its name, and then its public names and their methods.
RELEASED = [line.split() for line in (FOLDER / "0.1.0-names.txt").read_text().splitlines()]


def test_every_module_class_function_and_method_of_the_release_is_there():
    missing = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        for module, *names in RELEASED:
            for name in names:
                first, *members = name.split(".")
                try:
                    reduce(inspect.getattr_static, members, getattr(import_module(module), first))
                except AttributeError:
                    missing.append(f"{module}.{name}")
    assert (missing, len(RELEASED) > 250) == ([], True)


@pytest.mark.parametrize(
    ("module", "name", "now"),
    [
        ("billing.session", "Session", CallerContext),
        ("billing.payments", "create", actions.create),
        ("billing.payments", "receive", receiving.receive),
    ],
)
def test_an_old_name_is_the_new_thing_and_says_where_it_went(module, name, now):
    with pytest.warns(DeprecationWarning, match=f"{module}.{name} is now {now.__module__}"):
        assert getattr(import_module(module), name) is now


def test_a_renamed_member_works_with_a_warning():
    bill = Bill.of({"status": BillStatus.PAID} | dict.fromkeys(Bill.choices.keys() - {"status"}))
    with pytest.warns(DeprecationWarning, match="Bill.stands is now is_issued"):
        assert bill.stands is True


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(AttributeError):
        import_module("billing.payments").no_such_thing  # noqa: B018
