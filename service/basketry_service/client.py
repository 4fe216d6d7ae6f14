"""A small client for the REST API."""

import datetime
import json
import time
from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from decimal import Decimal
from typing import Any, Self, TypeVar
from urllib.parse import quote
from urllib.request import getproxies, proxy_bypass
from uuid import uuid4

import httpx
from pydantic import BaseModel, ValidationError

from basketry.portfolio import Portfolio, PortfolioResult
from basketry.schema.market import Market
from basketry.schema.market_view import MarketQuery, MarketView
from basketry.schema.refusal import Refusal
from basketry.schema.request import MAX_TIME_LIMIT, Request
from basketry.schema.result import Plan, Result
from basketry.schema.solve import Solution, SolveRequest
from basketry_service.config import is_loopback
from basketry_service.markets.models import (
    NAME_RULE,
    MarketViewOnStoredMarket,
    PortfolioResultOnStoredMarket,
    ResultOnStoredMarket,
    SolutionOnStoredMarket,
    is_market_name,
)

__all__ = ["Client", "ServiceError"]

Reply = TypeVar("Reply", bound=BaseModel)
Body = Request | Portfolio | Mapping[str, Any]

_CONNECT_SECONDS = 10.0
_LONGEST_PAUSE_SECONDS = 30.0
_POLL_SECONDS = 0.2
_RESTART_SECONDS = 120.0
# No answer at all, or a proxy's word for that.
_OUTAGES = (None, 502, 503, 504)
# Well short of the 5 s after which uvicorn, by default, drops an idle connection as a request is on its way.
_LIMITS = httpx.Limits(max_connections=100, max_keepalive_connections=100, keepalive_expiry=2)
_DROPPED = (httpx.RemoteProtocolError, httpx.ReadError, httpx.WriteError)


class ServiceError(Exception):
    """The service could not be reached, or did not do the work. A wrong request raises `Refusal` instead."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


def _failure(detail: Any, status: int) -> Exception:
    """`detail` is a reply's own: a list of refusals, or a sentence."""
    first = detail[0] if isinstance(detail, list) and detail and isinstance(detail[0], dict) else {}
    if status == httpx.codes.UNPROCESSABLE_ENTITY and {"loc", "msg", "type"} <= first.keys():
        location = first["loc"][1:] if first["loc"][:1] == ["body"] else first["loc"]
        extra = {name: first[name] for name in ("line", "column") if name in first}
        return Refusal(tuple(location), first["msg"], first["type"], **extra)
    if first.get("type") == "no_route":
        return ServiceError("There is no such route. Give the service's address alone, without /v1 or more.", status)
    return ServiceError(str(first.get("msg", detail)), status)


def _plain(value: Any) -> Any:
    """JSON for the other values that `basketry.price` takes, such as NumPy's."""
    match value:
        case BaseModel():
            return value.model_dump(by_alias=True)
        case datetime.date():
            return value.isoformat()
        case Decimal():
            return float(value)
        case Mapping():
            return dict(value)
        case Set() | range():
            return list(value)
    if hasattr(value, "tolist"):
        return value.tolist()
    raise Refusal((), f"A value of type {type(value).__name__} cannot be sent. Use numbers, text, lists and dicts.")


def _parsed(model: type[Reply], document: Any) -> Reply:
    try:
        return model.model_validate(document)
    except ValidationError:
        raise ServiceError(f"The reply is not a {model.__name__}. Check the address and the release.") from None


def _result_in(document: dict[str, Any]) -> Result:
    return _parsed(ResultOnStoredMarket if "market" in document else Result, document)


def _book_in(document: dict[str, Any]) -> PortfolioResult:
    return _parsed(PortfolioResultOnStoredMarket if "market" in document else PortfolioResult, document)


def _solution_in(document: dict[str, Any]) -> Solution:
    return _parsed(SolutionOnStoredMarket if "market" in document else Solution, document)


def _market_path(name: str) -> str:
    if not is_market_name(name):
        raise Refusal(("name",), NAME_RULE, "name")
    return f"/v1/markets/{name}"


def _is_this_machine(host: str) -> bool:
    host = host.rstrip(".").removeprefix("::ffff:")
    return is_loopback(host) or host.endswith(".localhost") or host in ("0.0.0.0", "::")


def _proxy_for(url: httpx.URL) -> str | None:
    """The host and port of the proxy that the environment names for this address, without any password."""
    proxies = getproxies()
    proxy = proxies.get(url.scheme) or proxies.get("all")
    if not proxy or proxy_bypass(url.netloc.decode()):
        return None
    return proxy.rpartition("@")[2].rpartition("://")[2].rstrip("/")


class Client:
    """Talks to one service. Close it, or use it in a `with` block.

    A full queue (429) is tried again `retries` times, after the pause that the service asks for. So is a call
    whose connection drops: a repeated `submit` finds its job by the idempotency key.
    `timeout` bounds the wait for any one reply, and by default outlasts the longest time limit.
    """

    def __init__(
        self, url: str, api_key: str | None = None, *, retries: int = 3, timeout: float = MAX_TIME_LIMIT + 30
    ) -> None:
        if not url.lower().startswith(("http://", "https://")):
            raise ServiceError("The address must begin with http:// or https://.")
        if api_key and not (api_key.isascii() and api_key.isprintable() and api_key == api_key.strip()):
            raise ServiceError("An API key is printable ASCII, with no space at either end.")
        headers = {"Authorization": f"Bearer {api_key}"} if api_key else {}
        try:
            direct = _is_this_machine(httpx.URL(url).host)
            self._proxy = None if direct else _proxy_for(httpx.URL(url))
            self._http = httpx.Client(
                base_url=url,
                headers=headers,
                timeout=httpx.Timeout(timeout, connect=_CONNECT_SECONDS),
                limits=_LIMITS,
                # Given a transport, httpx heeds no proxy variable.
                transport=httpx.HTTPTransport(limits=_LIMITS) if direct else None,
            )
        except httpx.InvalidURL as error:
            raise ServiceError(f"The address, or a proxy's, is not valid: {error}") from None
        except (ValueError, ImportError):
            raise ServiceError("A proxy in http_proxy, https_proxy or all_proxy is not an HTTP proxy.") from None
        self._retries = retries

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def price(self, request: Request | Mapping[str, Any]) -> Result:
        return _result_in(self._call("POST", "/v1/price", request))

    def plan(self, request: Request | Mapping[str, Any]) -> Plan:
        return _parsed(Plan, self._call("POST", "/v1/plan", request))

    def portfolio(self, portfolio: Portfolio | Mapping[str, Any]) -> PortfolioResult:
        return _book_in(self._call("POST", "/v1/portfolio", portfolio))

    def solve(self, request: SolveRequest | Mapping[str, Any]) -> Solution:
        return _solution_in(self._call("POST", "/v1/solve", request))

    def view_market(self, query: MarketQuery | Mapping[str, Any]) -> MarketView:
        """Forwards, fitted against quoted volatilities, and local volatilities, for the query's `market`."""
        document = self._call("POST", "/v1/market", query)
        return _parsed(MarketViewOnStoredMarket if "market" in document else MarketView, document)

    def store_market(self, name: str, market: Market | Mapping[str, Any]) -> str:
        """Returns its version. A request may then give `name` as its `market`, and its result has that version."""
        return str(self._call("PUT", _market_path(name), market)["version"])

    def market(self, name: str) -> dict[str, Any]:
        """The stored `market` with its `version`, as the service sends them."""
        return self._call("GET", _market_path(name))

    def markets(self) -> list[dict[str, Any]]:
        return self._call("GET", "/v1/markets")["markets"]

    def delete_market(self, name: str) -> None:
        self._call("DELETE", _market_path(name))

    def submit(self, body: Body, idempotency_key: str | None = None) -> str:
        """Starts a job and returns its id. Sending the same key again gives the same job."""
        return str(self._call("POST", "/v1/jobs", body, {"Idempotency-Key": idempotency_key or uuid4().hex})["id"])

    def job(self, job_id: str) -> dict[str, Any]:
        """The job's `status`, `progress` and `result`, as the service sends them."""
        return self._call("GET", f"/v1/jobs/{quote(job_id, safe='')}")

    def cancel(self, job_id: str) -> None:
        self._call("DELETE", f"/v1/jobs/{quote(job_id, safe='')}")

    def wait(
        self, job_id: str, on_progress: Callable[[float], None] | None = None, timeout: float | None = None
    ) -> Result | PortfolioResult | Solution:
        """Blocks until the job ends. After `timeout` seconds it raises `TimeoutError`, and the job goes on.

        Jobs outlive a restart of the service, so this waits two minutes for one that stops answering.
        """
        job = self.job(job_id)
        started = answered = time.monotonic()
        while job["status"] in ("queued", "running"):
            if on_progress is not None:
                on_progress(job["progress"])
            if timeout is not None and time.monotonic() - started > timeout:
                raise TimeoutError(f"The job {job_id} is still {job['status']}.")
            time.sleep(_POLL_SECONDS)
            try:
                job, answered = self.job(job_id), time.monotonic()
            except ServiceError as error:
                if error.status not in _OUTAGES:
                    raise
                if time.monotonic() - answered > _RESTART_SECONDS:
                    message = f"The job {job_id} goes on when the service is back. {error}"
                    raise ServiceError(message, error.status) from error
        if job["status"] == "failed":
            raise _failure(job["failure"]["detail"], job["failure"]["status"])
        if job["status"] != "done":
            raise ServiceError(f"The job {job_id} was {job['status']}.")
        if on_progress is not None:
            on_progress(1.0)
        if job.get("kind") == "solve":
            return _solution_in(job["result"])
        return (_book_in if "trades" in job["result"] else _result_in)(job["result"])

    @property
    def _about_proxy(self) -> str:
        return (
            f"The call went through the proxy {self._proxy}: to go direct, list the host in no_proxy."
            if self._proxy
            else ""
        )

    def _call(
        self, method: str, path: str, body: Body | BaseModel | None = None, headers: Mapping[str, str] | None = None
    ) -> dict[str, Any]:
        content = None if body is None else json.dumps(body, default=_plain, separators=(",", ":"))
        sent = {**(headers or {}), **({} if body is None else {"Content-Type": "application/json"})}
        reply = self._send(self._http.build_request(method, path, content=content, headers=sent))
        document = None
        with suppress(ValueError):
            document = reply.json() if reply.content else {}
        if not isinstance(document, dict) or (self._proxy and reply.is_error and "detail" not in document):
            message = f"The reply ({reply.status_code}) is not Basketry's. {self._about_proxy or 'Check the address.'}"
            raise ServiceError(message, reply.status_code)
        if not reply.is_success:
            raise _failure(document.get("detail", f"{reply.status_code} {reply.reason_phrase}"), reply.status_code)
        return document

    def _send(self, request: httpx.Request) -> httpx.Response:
        retries = self._retries
        while True:
            try:
                reply = self._http.send(request)
            except httpx.HTTPError as error:
                if isinstance(error, _DROPPED) and retries > 0:
                    retries -= 1
                    continue
                message = f"No answer from {request.url.netloc.decode()}: {str(error).rstrip('.')}. {self._about_proxy}"
                raise ServiceError(message.rstrip()) from error
            if reply.status_code != httpx.codes.TOO_MANY_REQUESTS or retries <= 0:
                return reply
            retries -= 1
            asked = reply.headers.get("Retry-After", "")
            time.sleep(min(float(asked) if asked.isdecimal() else 1.0, _LONGEST_PAUSE_SECONDS))
