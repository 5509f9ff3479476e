"""Odd values, ways to put them into valid requests, and what counts as a fault in the answer.

The tests send a seeded sample. With FUZZ set, as by `make fuzz`, they send nearly all.
No value here is a URL, so nothing that is spoiled can make the server call out.
"""

import json
import math
import os
import random
import re
from collections import Counter
from dataclasses import dataclass
from traceback import extract_tb
from typing import get_args

from pydantic import BaseModel

from auth.errors import RequestError
from billing.errors import Refusal

THOROUGH = bool(os.environ.get("FUZZ"))
SEED = int(os.environ.get("SEED") or 0)
# What the running test has sent, by kind.
SENT = Counter()


@dataclass(frozen=True)
class Raw:
    """Source text for a value that Python would not write."""

    text: str


NUL = "a\x00b"
TEXTS = [
    *(NUL, "\x00", "a\x00", "\ud800", "", " ", "a\r\nb", "\uffff\U0010ffff", "\u202e\u0130\u00df"),
    *("x" * 128, "\U0001f4a7" * 256, "\U0001f4a7" * 2000, "x" * 20_000),
    *("' or true; --", "%s{0}%9\\", "\u00b2", "\u0661\u0662", "-1", "9" * 19, "9" * 5000),
]
WHOLES = [0, -1, 2**31 - 1, -(2**31), 2**31, 2**63 - 1, 2**63, 10**30]
DECIMALS = [
    *("0", "-0", "-1", "0.001", "999999999999999.99", "-999999999999999.99", "1" + "0" * 15),
    *("9" * 40, "0." + "0" * 39 + "1", "1." + "0" * 40, "NaN", "Infinity", "1e999999"),
    *("0e-999999", "0e999999"),
    *map(Raw, ("1e39", "1e400", "1e999999", "1e-999999", "0e999999", "0e-999999", "9" * 5000)),
    *(Raw("1." + "0" * 20_000), Raw("1." + "0" * 70 + "1")),
]
DAYS = ["0001-01-01", "1900-01-01", "2999-12-31", "9999-12-31", "2028-02-29", "2026-02-30"]
MOMENTS = [
    *("0001-01-01T00:00:00+23:59", "0001-01-01T00:00:00Z", "1900-01-01T00:00:00Z"),
    *("2999-12-31T23:59:59.999999Z", "9999-12-31T23:59:59Z", "9999-12-31T23:59:59-23:59"),
    *("2026-08-01T24:00:00Z", "2026-08-01T10:00:00", "2026-08-01T10:00:00+00:00:00.000001"),
]
MONTHS = ["01/0001", "01/1000", "12/9999", "00/2026"]
EPOCHS = [-2_177_452_800_000, 32_472_143_999_999, 253_402_300_799_000]
SHAPES = [
    *(None, True, 1.5, [], [None], [[]], {}, {"": None}, {NUL: 1}, {"\ud800": 1}, {"a": NUL}),
    *(Raw("[" * 300 + "]" * 300), Raw('{"a":' * 300 + "1" + "}" * 300), {"a": Raw("1e999999")}),
]
ANYTHING = [*TEXTS, *WHOLES, *DECIMALS, *DAYS, *MOMENTS, *MONTHS, *EPOCHS, *SHAPES]
BODIES = [
    *(b"", b" ", b"\x00", b"\xff\xfe", b"\xef\xbb\xbf", b"{", b"null", b"[]", b"{}", b"NaN"),
    *(b'"\\ud800"', b'{"\xed\xa0\x80": 1}', b"1e99999999999999999999", b"9" * 5000),
    *(b"[" * 5000, b"[" * 5000 + b"]" * 5000, b'{"a":' * 1500 + b"1" + b"}" * 1500),
    *("{}".encode("utf-16"), b"a=%00&%ff=%ed%a0%80", b"%PDF-", b"PK\x03\x04", b"\x1f\x8b"),
]


def to_json(value):
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(k)}:{to_json(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(to_json, value)) + "]"
    return value.text if isinstance(value, Raw) else json.dumps(value, default=str)


def to_text(value):
    return value if isinstance(value, str) else to_json(value)


def places(value, path=()):
    """The path to every part of a value. A list's first item stands for the others."""
    yield path
    if isinstance(value, dict):
        for name, item in value.items():
            yield from places(item, (*path, name))
    elif isinstance(value, list) and value:
        yield from places(value[0], (*path, 0))


def put(value, path, part):
    """A copy of `value`, with `part` at `path`."""
    if not path:
        return part
    step, *rest = path
    if isinstance(step, int):
        return [put(value[step], rest, part) if n == step else v for n, v in enumerate(value)]
    return value | {step: put(value.get(step) or {}, rest, part)}


def models_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for inner in get_args(annotation) for model in models_in(inner)]


def keys_of(model, value, path=()):
    """The path to every key that a pydantic model reads, whether or not `value` has it."""
    for name, field in model.model_fields.items():
        key = field.alias or name
        yield (*path, key)
        part, at = value.get(key), (*path, key)
        if isinstance(part, list) and part:
            part, at = part[0], (*at, 0)
        for inner in models_in(field.annotation) if isinstance(part, dict) else ():
            yield from keys_of(inner, part, at)


def sample(name, cases, size, most=math.inf):
    """The same cases for the same name and seed: `size` of them, or `most` in a thorough run."""
    cases, size = list(cases), most if THOROUGH else size
    if len(cases) <= size:
        return cases
    return random.Random(f"{SEED} {name}").sample(cases, size)


def damaged(name, content, count):
    """Copies of a file, each cut short or with a few bytes changed, dropped or added."""
    chance = random.Random(f"{SEED} {name}")
    for _ in range(count * (30 if THOROUGH else 1)):
        at = chance.randrange(len(content))
        filler = chance.choice([b"", b"\x00", b"\xff", b'"', b"\r", b"9" * 40, chance.randbytes(3)])
        rest = chance.choice([at, at + len(filler), at + len(filler), at + 9, len(content)])
        yield content[:at] + filler + content[rest:]


# graphql-core's words for a resolver that broke the schema, which it does not raise as a fault.
_BROKEN_RESULT = re.compile(
    r"cannot represent|Cannot return null|Expected Iterable|must resolve to"
)


def fault_in(body):
    """What is wrong with a GraphQL answer, if anything."""
    for error in body.get("errors") or ():
        broken = "path" in error and _BROKEN_RESULT.search(error["message"])
        if broken or error.get("extensions", {}).get("code") in ("INTERNAL_ERROR", "TIMEOUT"):
            return error["message"]
    return None


class Faults:
    """Gathers faults, so that one run shows them all, each with the exception behind it."""

    def __init__(self, caplog, sending):
        self.caplog = caplog
        self.sending = sending
        self.found = {}

    def check(self, response, *case):
        is_json = "json" in response.headers.get("content-type", "")
        body = response.json() if is_json else {}
        if response.status_code >= 500 or (response.status_code >= 400 and not is_json):
            SENT[self.sending] += 1
            self.add(self._logged() or f"{response.status_code} {response.text}", *case)
        else:
            self.check_body(body, *case)
        return response

    def check_body(self, body, *case):
        SENT[self.sending] += 1
        if fault := self._logged() or fault_in(body):
            self.add(fault, *case)

    def check_reading(self, read, *case):
        """Whether `read` takes its input. Only a refusal may stop it."""
        SENT[self.sending] += 1
        try:
            read()
        except (Refusal, RequestError):
            return False
        except Exception as error:
            self.add(ascii(error), *case)
            return False
        return True

    def _logged(self):
        """Work that carries on past a fault, such as a bill run, still logs it."""
        errors = [record.exc_info[1] for record in self.caplog.records if record.exc_info]
        self.caplog.clear()
        if not errors:
            return None
        ours = [f for f in extract_tb(errors[0].__traceback__) if "site-packages" not in f.filename]
        return f"{ours[-1].name if ours else ''}: {errors[0]!a}"

    def add(self, fault, *case):
        self.found.setdefault(fault[:160], []).append(" ".join(ascii(c)[:70] for c in case))

    def assert_none(self):
        lines = [
            f"{fault}\n    {len(cases)}, as {cases[:4]}" for fault, cases in self.found.items()
        ]
        assert not lines, f"SEED={SEED}\n" + "\n".join(lines)
