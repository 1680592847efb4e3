"""Who may write to the log from the web: the password, sessions, and refusing forged requests.

This module and its libraries are loaded only if `[web]` has a password.
"""

import hmac
import logging
import os
import secrets
from datetime import timedelta
from pathlib import Path
from threading import Lock

from flask import Flask, request
from flask_login import LoginManager, UserMixin, login_user
from flask_wtf.csrf import CSRFProtect
from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import MovingWindowRateLimiter
from werkzeug.exceptions import Forbidden, TooManyRequests

from station.archive.disk import beside
from station.secrets import Secret

log = logging.getLogger(__name__)

# Five tries allow for typing in gloves. The limit for all addresses together holds a guesser with
# many of them to 2,880 guesses a day. Neither affects someone who is already logged in.
_WINDOW_MINUTES = 15
_FAILURES_PER_ADDRESS = RateLimitItemPerMinute(5, _WINDOW_MINUTES)
_FAILURES_IN_ALL = RateLimitItemPerMinute(30, _WINDOW_MINUTES)
# Each entry renews the session, so someone who visits the tower monthly stays logged in.
_SESSION_LIFETIME = timedelta(days=45)
_KEY_BYTES = 32


class _Operator(UserMixin):  # type: ignore[misc]  # the library has no types
    """Anyone who knows the password."""

    def __init__(self, token: str) -> None:
        self.id = token


class Login:
    """Sets up an application's sessions and its check of forged requests, and checks passwords."""

    def __init__(self, app: Flask, password: Secret, archive: Path) -> None:
        self._password, self._key = password, _signing_key(beside(archive, "login.key"))
        self._failures, self._lock = MovingWindowRateLimiter(MemoryStorage()), Lock()
        app.config.update(
            SECRET_KEY=self._key,
            # Browsers share cookies between the ports of a host, and so between its stations.
            SESSION_COOKIE_NAME=f"station_{self._digest('cookie', '')[:8]}",
            SESSION_COOKIE_SAMESITE="Lax",
            PERMANENT_SESSION_LIFETIME=_SESSION_LIFETIME,
            SESSION_REFRESH_EACH_REQUEST=False,  # pages that only read must set no cookie
            WTF_CSRF_TIME_LIMIT=None,  # a phone keeps the page open from one visit to the next
            WTF_CSRF_SSL_STRICT=False,  # it needs a referrer, which the pages never send
        )
        CSRFProtect(app)
        LoginManager(app, add_context_processor=False).user_loader(self._operator)

    def log_in(self, given: str) -> None:
        """Log the visitor in, or raise the HTTP error that says why not."""
        address, token = request.remote_addr or "", self._token()
        limits = [(_FAILURES_IN_ALL, ""), (_FAILURES_PER_ADDRESS, address)]
        with self._lock:
            if not all(self._failures.test(*limit) for limit in limits):
                raise TooManyRequests(
                    f"There were too many wrong passwords. Try again in {_WINDOW_MINUTES} minutes.",
                    retry_after=_WINDOW_MINUTES * 60,
                )
            if not hmac.compare_digest(self._digest("password", given.strip()), token):
                for limit in limits:
                    self._failures.hit(*limit)
                log.warning("a wrong password for the logbook came from %s", address)
                raise Forbidden("The password is wrong.")
        login_user(_Operator(token))

    def _operator(self, token: str) -> _Operator | None:
        return _Operator(token) if hmac.compare_digest(token, self._token()) else None

    def _token(self) -> str:
        """Return what a session holds. It depends on the password, so a new one ends them all."""
        return self._digest("password", self._password.reveal())

    def _digest(self, purpose: str, text: str) -> str:
        return hmac.digest(self._key, f"{purpose}:{text}".encode(), "sha256").hex()


def _signing_key(path: Path) -> bytes:
    """Read or create the random key that signs the cookies, so that logins outlast a restart.

    It is not derived from the password, which anyone with a cookie could then guess offline. It is
    not in the archive, since those who may read that, or a backup, need not be allowed to write.
    """
    key = secrets.token_bytes(_KEY_BYTES)
    try:
        if path.exists() and len(stored := path.read_bytes()) == _KEY_BYTES:
            return stored  # also from a read-only disk
        path.parent.mkdir(parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(key)
    except OSError as error:
        log.warning("logins to the logbook will last only until the next restart: %s", error)
    return key
