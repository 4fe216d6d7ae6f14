"""Routes that take a workbook: one reads it as a portfolio, and one reports on the job that priced it."""

import os
from http import HTTPStatus
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi import Request as Http
from pydantic import ValidationError

from basketry.execution import Control
from basketry.execution.interruption import interruptible
from basketry.portfolio import Portfolio, PortfolioResult
from basketry.portfolio.setting import check_portfolio
from basketry.schema.refusal import Refusal
from basketry.schema.result import Reply
from basketry.schema.validation import refusals_from
from basketry_service.api.access import Owner
from basketry_service.api.exchange import WORKBOOK, dispatched, reply, service_of
from basketry_service.api.openapi import BODY_ERRORS, errors
from basketry_service.failures import Failure
from basketry_service.files import Book, FileError, read_book
from basketry_service.files.report import report_of
from basketry_service.files.workbook_output import workbook_of

router = APIRouter(tags=["Books"])

_FILE = {WORKBOOK: {"schema": {"type": "string", "format": "binary"}}}
_UPLOAD = {"requestBody": {"required": True, "content": _FILE}}
_NAME = "workbook"


class BookDocument(Reply):
    portfolio: dict[str, Any]
    """A body for `/v1/portfolio` or `/v1/jobs`."""
    books: dict[str, str]
    """The `book` column, by trade."""
    warnings: list[str]


def _refusing(*messages: str) -> Failure:
    return Failure.refusing([Refusal((), message, "workbook") for message in dict.fromkeys(messages)])


def _book_in(body: bytes) -> Book:
    if not body.startswith(b"PK\x03\x04"):
        raise _refusing("This is not an .xlsx workbook. Save it as one, without a password.")
    with TemporaryDirectory(prefix="basketry-") as folder:
        path = Path(folder, _NAME)
        path.write_bytes(body)

        def hidden(text: str) -> str:
            return text.replace(folder + os.sep, "")

        try:
            book = read_book(path)
        except FileError as error:
            raise _refusing(*map(hidden, error.args)) from None
    book.origins = {location: hidden(place) for location, place in book.origins.items()}
    book.gaps = {location: hidden(gap) for location, gap in book.gaps.items()}
    book.warnings = list(map(hidden, book.warnings))
    return book


@router.post("/v1/books", response_model=BookDocument, responses=errors(*BODY_ERRORS), openapi_extra=_UPLOAD)
async def read_workbook(http: Http) -> Response:
    """Reads an .xlsx book as a portfolio. Nothing is priced or kept. A refusal names each cell at fault."""

    def answer(body: bytes, control: Control) -> Response:
        book = _book_in(body)
        try:
            with interruptible(control.check):
                check_portfolio(Portfolio.model_validate(book.body))
        except (ValidationError, Refusal) as failure:
            refusals = [failure] if isinstance(failure, Refusal) else refusals_from(failure)
            raise _refusing(*(book.explain(each.location, each.message) for each in refusals)) from None
        return reply(BookDocument(portfolio=book.body, books=book.books, warnings=book.warnings))

    return await dispatched(http, answer, WORKBOOK)


@router.post(
    "/v1/books/report",
    response_class=Response,
    responses={200: {"content": _FILE}, **errors(404, *BODY_ERRORS)},
    openapi_extra=_UPLOAD,
)
async def report_on_workbook(
    http: Http, owner: Owner, job: Annotated[str, Query(description="The finished job that priced this book.")]
) -> Response:
    """The risk report, as a workbook. The book is sent again, since a finished job keeps no request."""

    def answer(body: bytes, _: Control) -> Response:
        result, book = service_of(http).jobs.get(owner, job).result, _book_in(body)
        positions = [(trade["id"], trade.get("quantity", 1.0)) for trade in book.body["trades"]]
        if not isinstance(result, PortfolioResult) or [(cell.id, cell.quantity) for cell in result.trades] != positions:
            message = "This job has not priced this book's trades. Name a finished one that has."
            raise Failure.saying(HTTPStatus.UNPROCESSABLE_ENTITY, "wrong_job", message, ("query", "job"))
        headers = {"Content-Disposition": 'attachment; filename="risk.xlsx"'}
        return Response(workbook_of(report_of(result, book)), headers=headers, media_type=WORKBOOK)

    return await dispatched(http, answer, WORKBOOK)
