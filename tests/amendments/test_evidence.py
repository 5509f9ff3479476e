"""Evidence over HTTP."""

import hashlib

import pytest

from billing.amendments import documents
from billing.ids import decode_id, encode_id
from tests.support.api import amendment_input

PDF = b"%PDF-1.7\nthe order\n%%EOF"
DOCUMENTS = "id documents { url uploadId mediaType size sha256 externalId }"


async def upload(api, content=PDF):
    return await api.http.post("/documents", content=content, headers=api.headers)


def with_file(upload_id, name="order.pdf"):
    input = amendment_input(WS_CHARGE=-1)
    input["documents"][-1] = {
        "documentType": "OFFICENOTEORDER",
        "fileName": name,
        "uploadId": upload_id,
    }
    return input


async def test_a_document_downloads_only_to_those_who_may_see_its_amendment(city, tenant):
    for number in ("C1", "C2"):
        await city.demand(number, WS_CHARGE=100)
    stored = (await upload(city)).json()
    assert (stored["sha256"], stored["size"]) == (hashlib.sha256(PDF).hexdigest(), len(PDF))
    input = with_file(stored["uploadId"], '../"आदेश".html')
    *external, document = (await city.do("amendmentCreate", DOCUMENTS, **input))["documents"]
    assert {other["url"] for other in external} == {None}
    assert document["sha256"] == stored["sha256"]

    owner = await city.as_role("CITIZEN", accounts=["C1"])
    response = await city.http.get(document["url"], headers=owner.headers)
    assert (response.content, response.headers["content-type"]) == (PDF, "application/pdf")
    assert response.headers["content-disposition"].startswith('attachment; filename="..______')
    assert response.headers["x-content-type-options"] == "nosniff"

    assert (await city.http.get(document["url"])).status_code == 401
    misnamed = encode_id("Bill", decode_id(document["url"].rpartition("/")[2])[1])
    assert (await city.http.get(f"/documents/{misnamed}", headers=city.headers)).status_code == 404
    neighbour = await city.as_role("CITIZEN", accounts=["C2"])
    for stranger in (neighbour, await city.as_role("SW_APPROVER"), await tenant()):
        assert (await city.http.get(document["url"], headers=stranger.headers)).status_code == 404


async def test_a_form_is_taken_and_the_type_comes_from_the_content(city):
    files = {"file": ("scan.pdf", b"\x89PNG\r\n\x1a\n....", "application/pdf")}
    response = await city.http.post("/documents", files=files, headers=city.headers)
    assert (response.status_code, response.json()["mediaType"]) == (201, "image/png")


@pytest.mark.parametrize(
    ("content", "status"),
    [(b"", 415), (b"<script>%PDF-", 415), (PDF + bytes(documents.MAX_DOCUMENT_BYTES), 413)],
    ids=["empty", "html", "large"],
)
async def test_a_file_of_another_type_or_past_the_limit_is_refused(city, content, status):
    assert (await upload(city, content)).status_code == status
    as_form = await city.http.post("/documents", files={"f": content}, headers=city.headers)
    assert as_form.status_code == status


async def test_uploading_needs_the_permission_to_raise(city):
    response = await upload(await city.as_role("AUDITOR"))
    assert (response.status_code, response.json()["code"]) == (403, "FORBIDDEN")


async def test_somebody_elses_upload_cannot_be_attached_but_can_be_kept(city):
    await city.demand(WS_CHARGE=100)
    clerk = await city.as_role("CLERK")
    input = with_file((await upload(clerk)).json()["uploadId"])
    assert await city.refused("amendmentCreate", **input) == ("NOT_FOUND", "documents.3.uploadId")
    amendment = await clerk.do("amendmentCreate", **input)
    await city.do("amendmentSendBack", id=amendment["id"])
    await city.do("amendmentResubmit", id=amendment["id"], documents=input["documents"])


async def test_a_document_is_stored_here_or_elsewhere(city):
    await city.demand(WS_CHARGE=100)
    assert await city.refused("amendmentCreate", **with_file(None)) == (
        "INVALID_INPUT",
        "documents.3",
    )


async def test_unused_uploads_are_capped_and_expire_while_evidence_stays(city, monkeypatch):
    monkeypatch.setattr(documents, "MAX_UNATTACHED", 1)
    await city.demand(WS_CHARGE=100)
    used = await city.do(
        "amendmentCreate", DOCUMENTS, **with_file((await upload(city)).json()["uploadId"])
    )
    assert [(await upload(city)).status_code for _ in range(2)] == [201, 409]
    await city.advance("2026-07-09T00:00:00Z")
    assert (await upload(city)).status_code == 201
    assert (await city.http.get(used["documents"][-1]["url"], headers=city.headers)).content == PDF
