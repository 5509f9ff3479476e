"""Reads downloads as their recipients would."""

import csv
import io

from pypdf import PdfReader


async def get(api, url, **params):
    return await api.http.get(url, params=params, headers=api.headers)


async def download(api, url, **params):
    response = await get(api, url, **params)
    assert response.status_code == 200, response.text
    return response.content


def table(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))


def columns(content, *names):
    return [tuple(row[name] for name in names) for row in table(content)]


def pdf_text(pdf):
    return " ".join(" ".join(p.extract_text() for p in PdfReader(io.BytesIO(pdf)).pages).split())
