"""The pytest plugin with which `make fuzz` says how much it sent."""

from collections import Counter

import pytest

from tests.support.odd_inputs import SENT


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    SENT.clear()
    try:
        return (yield)
    finally:
        # A test's properties reach the summary from any process.
        item.user_properties.append(("sent", dict(SENT)))


def pytest_terminal_summary(terminalreporter):
    stats, sent = terminalreporter.stats, Counter()
    for report in stats.get("passed", []) + stats.get("failed", []):
        sent.update(dict(report.user_properties).get("sent"))
    terminalreporter.section("sent")
    for what, count in sorted(sent.items()):
        terminalreporter.line(f"{count:>8,} {what}")
    terminalreporter.line(f"{sent.total():>8,} in all")
