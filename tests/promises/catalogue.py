"""The nine promises. Each module has a `check`, and lists in `REACHES` what it must come across."""

from tests.promises import (
    acting_alone,
    day_of_keying,
    issued_documents,
    looking,
    parts_and_whole,
    punctual_payer,
    reports_tie,
    time_to_pay,
    undone_errors,
)

PROMISES = {
    "punctual_payer": punctual_payer,
    "time_to_pay": time_to_pay,
    "day_of_keying": day_of_keying,
    "looking": looking,
    "undone_errors": undone_errors,
    "parts_and_whole": parts_and_whole,
    "acting_alone": acting_alone,
    "reports_tie": reports_tie,
    "issued_documents": issued_documents,
}
