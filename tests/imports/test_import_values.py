"""Numbers and dates as people write them, and cells that a spreadsheet must not run."""

from datetime import date
from decimal import Decimal

import pytest
from babel.numbers import format_decimal
from hypothesis import given
from hypothesis import strategies as st

from billing.imports import dates, numbers
from billing.imports.options import DateFormat, DecimalMark
from gateways.shared.csv_writer import csv_row

RUPEES = numbers.currency_signs("INR", "en_IN")
MARKS = {
    **dict.fromkeys(("en_US", "en_IN"), DecimalMark.POINT),
    **dict.fromkeys(("de_DE", "fr_FR", "sv_SE"), DecimalMark.COMMA),
}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("12,50", "12.5"),
        ("1,23,456.50", "123456.5"),
        ("1,23,456", "123456"),
        ("1.234.567", "1234567"),
        ("1 234,567", "1234.567"),
        ("1\u2019000\u2019000.5", "1000000.5"),
        ("0,125", "0.125"),
        (".5", "0.5"),
        ("-.5", "-0.5"),
        ("Rs.50", "50"),
        ("Rs. 1,500.00/-", "1500"),
        ("₹.50", "0.5"),
        ("(₹12.25)", "-12.25"),
        ("₹-12.25", "-12.25"),
        ("12.25- inr", "-12.25"),
        ("\u221212", "-12"),
        ("१२३", "123"),
    ],
)
def test_a_number_that_reads_in_one_way_is_read(text, value):
    assert numbers.read(text, signs=RUPEES) == Decimal(value)


@pytest.mark.parametrize(
    "text",
    [
        "1.234",
        "1,234",
        "1,2,3",
        "12 50",
        "1,234,5",
        "(-5)",
        "(5",
        "--5",
        "5%",
        "5 CR",
        "€5",
        "5²",
        "-",
    ],
)
def test_a_doubtful_number_is_refused(text):
    with pytest.raises(ValueError, match=r"not a|--decimal-mark"):
        numbers.read(text, signs=RUPEES)


def test_a_number_that_contradicts_the_stated_mark_is_refused():
    with pytest.raises(ValueError, match="with --decimal-mark comma"):
        numbers.read("12.50", stated=DecimalMark.COMMA)


@given(st.integers(-(10**12), 10**12), st.integers(0, 3), st.sampled_from(sorted(MARKS)))
def test_a_number_in_any_locale_is_read_right_or_refused_with_its_option(units, places, locale):
    value = Decimal(units).scaleb(-places)
    text = format_decimal(value, locale=locale)
    assert numbers.proves(text) in (None, MARKS[locale])
    assert numbers.read(text, stated=MARKS[locale]) == value
    assert unaided(numbers.read, text, "--decimal-mark") in (None, value)


def unaided(read, text, option):
    try:
        return read(text)
    except ValueError as error:
        if option not in str(error):
            raise
        return None


FORMS = {
    **dict.fromkeys(("%d/%m/%Y", "%d.%m.%y", "%d-%b-%y", "%d %B %Y"), DateFormat.DMY),
    **dict.fromkeys(("%m/%d/%Y 12:00 AM", "%m-%d-%y", "%b %d, %Y"), DateFormat.MDY),
    **dict.fromkeys(("%Y-%m-%dT00:00:00", "%Y/%m/%d", "%Y%m%d", "%y/%m/%d"), DateFormat.YMD),
}


@given(st.dates(date(1969, 1, 1), date(2068, 12, 31)), st.sampled_from(sorted(FORMS)))
def test_a_date_in_any_form_is_read_right_or_refused_with_its_option(day, form):
    text = day.strftime(form)
    assert dates.proves(text) in (None, FORMS[form])
    assert dates.read(text, FORMS[form]) == day
    assert unaided(dates.read, text, "--date-format") in (None, day)


def test_an_ambiguous_date_is_refused_with_both_readings():
    with pytest.raises(ValueError, match="dmy for 2026-02-01 or --date-format mdy for 2026-01-02"):
        dates.read("01/02/2026")


@pytest.mark.parametrize("text", ["2026-02-30", "2026-13-01", "April 2026", "2026-03-31T18:30:00Z"])
def test_what_names_no_one_day_is_refused(text):
    with pytest.raises(ValueError, match="YYYY-MM-DD"):
        dates.read(text)


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@A1", " =1", "\t1", "\r1", "\uff1d1"])
def test_text_that_a_spreadsheet_would_run_stays_text(text):
    assert csv_row([text]) == f'"\'{text}"\r\n'.encode()


def test_numbers_stay_numbers_and_text_stays_in_its_cell():
    cells = [Decimal("-12.50"), Decimal("1E+3"), 7, date(2026, 4, 1), None, 'a;="b"']
    assert csv_row(cells) == b'-12.50,1000,7,"2026-04-01","","a;=""b"""\r\n'
