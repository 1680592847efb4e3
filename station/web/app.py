"""The web application: its routes, and what is true of every answer."""

from flask import Flask, Response, jsonify, make_response, render_template, request
from jinja2 import StrictUndefined
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound, ServiceUnavailable

from station.clock import Clock
from station.config import Config
from station.errors import StationError
from station.web import api, assets, monitoring, pages, words
from station.web.context import Served
from station.web.readers import Readers
from station.wording import plural

_HEADERS = {
    # Plotly writes its own style sheet into the page. No script may be inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Vary": "Accept-Encoding",
}
_REASONS = {
    NotFound: "There is nothing at this address.",
    MethodNotAllowed: "The dashboard is read-only: it answers GET and HEAD.",
}
_WORTH_PACKING_BYTES = 1000


def create_app(config: Config, clock: Clock, readers: Readers | None = None) -> Flask:
    """Whoever gives `readers` closes them. Without, no connection outlasts its request."""
    app = Flask(__name__)
    readers = readers or Readers(config, clock, kept_seconds=0)
    app.extensions["station"] = Served(config, clock, readers)
    app.json.sort_keys = False  # type: ignore[attr-defined]  # the default provider has it
    app.jinja_options = {"trim_blocks": True, "lstrip_blocks": True, "undefined": StrictUndefined}
    app.jinja_env.globals |= {
        "words": words,
        "plural": plural,
        "site": config.site,
        "plotly": assets.PLOTLY,
    }
    for module in (pages, api, monitoring, assets):
        app.register_blueprint(module.routes)
    app.register_error_handler(HTTPException, _refuse)
    app.register_error_handler(StationError, lambda error: _refuse(ServiceUnavailable(str(error))))
    app.after_request(_finish)
    return app


def _refuse(error: HTTPException) -> Response:
    """Flask has logged an unforeseen error by now, and gives a 500 that tells nothing of it."""
    reason = _REASONS.get(type(error), error.description)
    if request.path.startswith("/api/"):
        response = jsonify(error=reason)
    else:
        root = "../" * (request.path.count("/") - 1)
        response = make_response(
            render_template("error.html", error=error, reason=reason, root=root)
        )
    response.status_code = error.code or 500
    if isinstance(error, MethodNotAllowed):
        response.allow.update(error.valid_methods or [])
    return response


def _finish(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-cache")
    is_large = (
        response.is_sequence and (response.calculate_content_length() or 0) > _WORTH_PACKING_BYTES
    )
    if is_large and request.accept_encodings["gzip"]:  # a tower's link is often a slow one
        response.set_data(b"".join(assets.gzipped(response.iter_encoded(), level=1)))
        response.content_encoding = "gzip"
    return response
