"""Completes and serves the OpenAPI document, and its reference page."""

from typing import Any, cast

from apiflask import APIFlask
from flask import Blueprint, current_app, render_template

from app.settings import base_url
from app.web import idempotency
from app.web.access import PUBLIC, current_user, declared_access, public
from app.web.api_reference import operations_by_tag, with_code
from app.web.context import API_PREFIX, current_service
from app.web.errors import Problem
from app.web.scopes import route_scopes

_SCHEMAS = "#/components/schemas/"
_REFUSAL = {
    "description": "Refused: no valid token (401), too low a role or another scope (403), not "
    "found (404), not possible in the present state (409), too large (413) or bad input (422).",
    "content": {"application/json": {"schema": {"$ref": _SCHEMAS + "Problem"}}},
}
_UNAVAILABLE = _REFUSAL | {"description": "The database is away or the disk is full."}
_IDEMPOTENCY_KEY = {
    "in": "header",
    "name": idempotency.HEADER,
    "required": False,
    "description": f"Such as a UUID. For {idempotency.KEPT_HOURS} hours, a repeat of the request "
    "gets the first answer and changes nothing.",
    "schema": {"type": "string", "minLength": 1, "maxLength": idempotency.MAX_KEY_LENGTH},
}


blueprint = Blueprint("api_docs", __name__)


def describe_api(app: APIFlask) -> None:
    app.config.update(
        OPENAPI_VERSION="3.1.0",
        DESCRIPTION="Lists, campaigns, plans and responses of a testroll service.",
        SECURITY_SCHEMES={"token": {"type": "http", "scheme": "bearer"}},
        AUTO_OPERATION_ID=True,
        AUTO_SERVERS=False,
        AUTO_404_RESPONSE=False,
        AUTO_VALIDATION_ERROR_RESPONSE=False,
    )
    app.spec_processor(lambda document: _complete(app, cast(dict[str, Any], document)))


def _complete(app: APIFlask, document: dict[str, Any]) -> dict[str, Any]:
    problem = Problem.model_json_schema(ref_template=_SCHEMAS + "{model}")
    schemas = document["components"].setdefault("schemas", {})
    schemas.update(problem.pop("$defs"), Problem=problem)
    endpoints = {name.replace(".", "_"): name for name in app.view_functions}
    paths = {path: item for path, item in document["paths"].items() if path.startswith(API_PREFIX)}
    tags = set()
    for item in paths.values():
        for method, operation in item.items():
            endpoint = endpoints[operation["operationId"].partition("_")[2]]
            operation["x-role"] = role = declared_access(app, endpoint)
            operation["x-scopes"] = list(route_scopes(endpoint))
            operation["security"] = [] if role == PUBLIC else [{"token": []}]
            operation["responses"]["4XX"] = _REFUSAL
            operation["responses"]["503"] = _UNAVAILABLE
            if method.upper() in idempotency.METHODS:
                operation.setdefault("parameters", []).append(_IDEMPOTENCY_KEY)
            if "requestBody" in operation:
                operation["requestBody"].setdefault("required", True)
            operation["tags"] = [_tag(name) for name in operation["tags"]]
            tags.update(operation["tags"])
    return document | {"paths": paths, "tags": [{"name": name} for name in sorted(tags)]}


def _tag(blueprint_name: str) -> str:
    words = [word for word in blueprint_name.lower().split("_") if word != "api"]
    return " ".join(words).capitalize()


@blueprint.get(f"{API_PREFIX}/openapi.json")
@public
def document() -> dict[str, Any]:
    # APIFlask builds it afresh each time that it is asked.
    if "openapi" not in current_app.extensions:
        current_app.extensions["openapi"] = cast(APIFlask, current_app).spec
    return cast(dict[str, Any], current_app.extensions["openapi"])


@blueprint.get(f"{API_PREFIX}/docs")
@public
def show() -> str:
    return render_template(
        "api/docs.html",
        layout="base.html" if current_user() else "solo.html",
        sections=operations_by_tag(document()),
        with_code=with_code,
        api_url=base_url(current_service()) + API_PREFIX,
    )
