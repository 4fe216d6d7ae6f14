"""Hooks for Schemathesis, which would otherwise wait a minute on every hard request that it invents."""

import schemathesis
from hypothesis import strategies

from basketry_service.api.exchange import WORKBOOK

SECONDS = 0.3

schemathesis.openapi.media_type(WORKBOOK, strategies.binary().map(lambda rest: b"PK\x03\x04" + rest))


@schemathesis.hook
def before_call(context, case, kwargs):
    if isinstance(case.body, dict) and case.path != "/v1/market":
        limit = case.body.get("time_limit")
        if limit is None or (isinstance(limit, int | float) and SECONDS < limit <= 1e8):
            case.body = case.body | {"time_limit": SECONDS}
