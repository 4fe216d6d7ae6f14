"""Refuses query parameters that would be ignored, such as `?page=2` or `?greeks=delta`."""

from http import HTTPStatus

from fastapi import Request

from basketry_service.failures import Failure


async def refuse_stray_parameters(http: Request) -> None:
    for name in http.query_params:
        known = [parameter.alias for parameter in http.scope["route"].dependant.query_params]
        if name not in known:
            cure = f"Use {', '.join(known)}." if known else "Remove it: this route takes none."
            message = f"Unknown query parameter. {cure}"
        elif len(http.query_params.getlist(name)) > 1:
            message = "This parameter appears twice. Send it once."
        else:
            continue
        raise Failure.saying(HTTPStatus.UNPROCESSABLE_ENTITY, "extra_forbidden", message, ("query", name[:100]))
