"""Who may use `/v1`: the holders of a key or, if no key is set, anyone but a foreign web page."""

import hashlib
import hmac
import ipaddress
from http import HTTPStatus
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from basketry_service.api.exchange import service_of
from basketry_service.config import ServiceSettings
from basketry_service.failures import Failure

_ANYONE = ""
bearer = HTTPBearer(auto_error=False, scheme_name="key", description="Needed if BASKETRY_API_KEYS is set.")


async def identify(http: Request, offered: Annotated[HTTPAuthorizationCredentials | None, Depends(bearer)]) -> str:
    """The name under which the caller's jobs and markets are stored."""
    settings = service_of(http).settings
    if settings.api_keys:
        return _holder(offered.credentials if offered else "", settings.api_keys)
    _refuse_foreign_pages(http.headers.get("host", "localhost"), http.headers.get("origin"), settings)
    return _ANYONE


Owner = Annotated[str, Depends(identify)]


def _fingerprint(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()


def _holder(offered: str, keys: tuple[str, ...]) -> str:
    # Digests have one length and every key is tried, so the time taken says nothing of any key.
    fingerprint = _fingerprint(offered)
    if not sum(hmac.compare_digest(fingerprint, _fingerprint(key)) for key in keys):
        message = "This service needs a valid API key. Send it as 'Authorization: Bearer KEY'."
        raise Failure.saying(HTTPStatus.UNAUTHORIZED, "unauthorized", message, ("header", "Authorization"))
    return fingerprint


def _refuse_foreign_pages(host: str, origin: str | None, settings: ServiceSettings) -> None:
    """A foreign page shows in `Origin`, or in `Host` if it has pointed its own name at this machine."""
    if not _is_own(host, settings):
        message = "Without keys, the service answers only to localhost, its address and the names in --allowed-hosts."
        raise Failure.saying(HTTPStatus.FORBIDDEN, "foreign_host", message, ("header", "Host"))
    if origin is not None and origin.partition("://")[2].lower() != host.lower():
        message = "Pages of other sites may not use this service."
        raise Failure.saying(HTTPStatus.FORBIDDEN, "foreign_origin", message, ("header", "Origin"))


def _is_own(host: str, settings: ServiceSettings) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if name not in (own.lower() for own in ("localhost", settings.host, *settings.allowed_hosts)):
            ipaddress.ip_address(name)  # no site can take an address for its own, as it can a name
    except ValueError:
        return False
    return True
