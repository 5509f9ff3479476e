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


def pages(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


def pdf_text(pdf):
    return " ".join(pages(pdf))


async def text_at(api, url, **params):
    return pdf_text(await download(api, url, **params))


def url_of(bill):
    return f"/bills/{bill['id']}.pdf"


async def printed(api, bill, **params):
    return await text_at(api, url_of(bill), **params)


def says(text, *phrases, but_not=()):
    assert [phrase for phrase in phrases if phrase not in text] == [], text
    assert [phrase for phrase in but_not if phrase in text] == [], text
