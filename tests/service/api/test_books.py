"""Uploading a workbook."""

import pytest

from basketry_service.api.exchange import WORKBOOK
from basketry_service.files.workbook_output import workbook_of
from tests.support.calls import QUOTE, job_when, submit


def workbook(spot=100.0, volatility="20%"):
    market = ("market", ["name", "spot", "volatility", "rate"], [["A", spot, volatility, "5%"]])
    return workbook_of([("trades", ["id", "right", "strike", "maturity"], [["a", "call", 100, 1]]), market])


def upload(server, body, path="/v1/books", media_type=WORKBOOK):
    return server.http.post(path, content=body, headers={"Content-Type": media_type})


def test_a_report_needs_the_job_that_priced_the_book(server):
    own, other = (submit(server, body) for body in (upload(server, workbook()).json()["portfolio"], QUOTE))
    paths = [f"/v1/books/report?job={job_when(server, job, 'done')['id']}" for job in (own, other)]
    replies = [upload(server, workbook(), path) for path in (*paths, "/v1/books/report?job=none")]
    assert [reply.status_code for reply in replies] == [200, 422, 404]
    assert replies[0].content.startswith(b"PK")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        pytest.param(workbook(spot="lots"), "workbook, sheet market, row 2, column B", id="unreadable cell"),
        pytest.param(workbook(spot=-1), "workbook, sheet market, row 2, column B", id="refused cell"),
        pytest.param(workbook()[:500], "workbook: ", id="cut short"),
        pytest.param(b"id,strike\n1,2", "This is not an .xlsx", id="text"),
    ],
)
def test_a_refusal_names_the_cell_and_no_path(server, body, words):
    reply = upload(server, body)
    assert reply.status_code == 422
    assert reply.json()["detail"][0]["msg"].startswith(words)


def test_the_size_and_type_are_limited(server):
    assert upload(server, bytes(16_000_001)).status_code == 413
    assert upload(server, workbook(), media_type="text/plain").status_code == 415
