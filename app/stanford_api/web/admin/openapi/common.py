"""What the two documents share."""

from typing import Any

from stanford_api import __version__

Json = dict[str, Any]

_SIGN_IN = {
    "bearer": {"type": "http", "scheme": "bearer", "description": "A key, or an OpenID token."},
    "api-key": {"type": "apiKey", "in": "header", "name": "X-Api-Key", "description": "A key."},
    "basic": {"type": "http", "scheme": "basic", "description": "A key or a password."},
}

_FAILURES = {
    400: "A bad parameter or body.",
    401: "Missing or wrong credentials.",
    403: "Not allowed.",
    404: "Unknown, or not yours to see. The two look the same.",
    408: "The body stalled.",
    409: "It conflicts with what is stored.",
    413: "The body is over a limit.",
    415: "The body is in a form that is not read here.",
    416: "The range starts beyond the end of the file.",
    429: "Too many failed sign-ins. See `Retry-After`.",
    503: "The database or the store is down, or busy. See `Retry-After`.",
    507: "The disk is full. See `Retry-After`.",
}


def document(title: str, description: str, prefix: str, paths: Json, schemas: Json) -> Json:
    return {
        "openapi": "3.1.0",
        "info": {"title": title, "version": __version__, "description": description},
        "servers": [{"url": prefix or "/"}],
        "security": [{name: []} for name in _SIGN_IN],
        "paths": paths,
        "components": {"schemas": schemas, "securitySchemes": _SIGN_IN},
    }


def content(media_type: str, schema_name: str) -> Json:
    return {media_type: {"schema": {"$ref": f"#/components/schemas/{schema_name}"}}}


def failures(media_type: str, *statuses: int) -> Json:
    """These, and those that any route can give."""
    return {
        str(status): {"description": _FAILURES[status], "content": content(media_type, "Error")}
        for status in sorted({400, 401, 429, 503, *statuses})
    }
