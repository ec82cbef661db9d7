"""A webhook: one POST for each stored event, in the store's order, repeated until the receiver takes or refuses it.

Nothing waits in memory. A cursor in the store moves past an event only once it is taken or refused for good, so a crash
on either side can repeat that one event, and never skips any.
"""

from __future__ import annotations

import base64
import hashlib
import http.client
import logging
import math
import socket
import ssl
import string
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from urllib.parse import quote, unquote_to_bytes

from imu_drivers.errors import printable
from imu_service.core.events.event import Event
from imu_service.core.records import Json
from imu_service.live.hub import Hub, to_json
from imu_service.live.store import StoreError
from imu_service.publish.output import Output
from imu_service.publish.targets import Target

TIMEOUT_S = 10.0  # to connect, and again for the whole answer
MIN_RETRY_S, MAX_RETRY_S = 0.1, 5.0
IDLE_S = 0.1
PAGE_EVENTS = 100
PATIENCE_S = 5.0  # a refused event is tried for this long: a receiver that is starting may refuse anything
IMPATIENT_S = 60.0  # after an event is skipped, others get one try for this long, so that no backlog builds up

# Of the answers 4xx, those that concern the address, the login or the receiver's state. The rest concern the event.
_NOT_THE_EVENTS_FAULT = {401, 402, 403, 404, 405, 407, 408, 410, 414, 421, 423, 425, 426, 429, 431}

log = logging.getLogger(__name__)


class Webhook(Output):
    def __init__(self, hub: Hub, target: Target) -> None:
        """The cursor is opened here, before any sensor runs, so that a new webhook misses nothing of this run."""
        super().__init__(target.shown)
        self._store, self._target, url = hub.store, target, target.url
        self._path = quote((url.path or "/") + (f"?{url.query}" if url.query else ""), safe=string.punctuation)
        self._headers = {"Content-Type": "application/json", "User-Agent": "imu-service"}
        if url.username is not None:
            login = unquote_to_bytes(f"{url.username}:{url.password or ''}")
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        self._tls = ssl.create_default_context() if target.scheme == "https" else None
        # A hash, since the path may be a secret. Without the login, so that a new password keeps the place.
        self._cursor = f"webhook:{hashlib.sha256(f'{target.shown}{self._path}'.encode()).hexdigest()}"
        self._position = self._store.open_cursor(self._cursor)
        self._woken = threading.Event()
        self._refused_since_s: float | None = None  # when the next event was first refused
        self._passed_over_s = -math.inf

    def on_event(self, event: Event) -> None:
        if event.is_stored:
            self._woken.set()

    def run(self, stopping: threading.Event) -> None:
        retry_s = MIN_RETRY_S
        while True:
            is_last, position = stopping.is_set(), self._position
            self._woken.clear()
            self.report(problem := self._send_all())
            if is_last:
                return
            if problem:
                retry_s = MIN_RETRY_S if self._position > position else min(2 * retry_s, MAX_RETRY_S)
                stopping.wait(retry_s)
            else:
                retry_s = MIN_RETRY_S
                while not self._woken.wait(IDLE_S) and not stopping.is_set():
                    pass

    def _send_all(self) -> str | None:
        """Gives what went wrong, in words that hold no part of the URL."""
        try:
            while events := self._store.events_after(self._position, PAGE_EVENTS):
                for position, event in events:
                    if 200 <= (status := self._post(event)) < 300:
                        self.health.sent += 1
                    elif self._is_refused_for_good(status):
                        self._pass_over(event, status)
                    else:
                        return _explain_status(status)
                    self._position, self._refused_since_s = position, None
                    self._store.move_cursor(self._cursor, position)
        except ssl.SSLCertVerificationError as error:
            return f"its certificate is not trusted ({error.verify_message}): name its authority in SSL_CERT_FILE"
        except (ssl.SSLError, http.client.HTTPException):
            return "the receiver gave no HTTP answer: check that it runs, and whether it needs http:// or https://"
        except OSError as error:
            return f"can't reach the receiver ({error.strerror or 'no answer in time'}): check that it runs"
        except StoreError as error:
            return str(error)
        return None

    def _is_refused_for_good(self, status: int) -> bool:
        if not _is_refusal(status):
            self._refused_since_s = None
            return False
        now_s = time.monotonic()
        if self._refused_since_s is None:
            self._refused_since_s = now_s
        return now_s - self._refused_since_s >= PATIENCE_S or now_s - self._passed_over_s < IMPATIENT_S

    def _pass_over(self, event: Json, status: int) -> None:
        self.health.dropped += 1
        self._passed_over_s = time.monotonic()
        news = f"the receiver refused {event['type']} {event['id']} with {status}, so it is passed over"
        log.warning("%s", printable(f"{self.health.name}: {news}"))

    def _post(self, event: Json) -> int:
        """Redirects are not followed: they would turn the POST into a GET, or take the login elsewhere."""
        host, port = self._target.host, self._target.port
        connection = (
            http.client.HTTPSConnection(host, port, timeout=TIMEOUT_S, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(host, port, timeout=TIMEOUT_S)
        )
        with closing(connection):
            connection.connect()
            with _time_limit(connection.sock):
                connection.request(
                    "POST", self._path, to_json(event), self._headers | {"Idempotency-Key": event["key"]}
                )
                with connection.getresponse() as answer:
                    return answer.status


@contextmanager
def _time_limit(link: socket.socket) -> Iterator[None]:
    """A socket's own timeout starts anew with each byte, so an answer that drips would never reach it."""
    expired = threading.Event()

    def cut() -> None:
        expired.set()
        with suppress(OSError):
            socket.socket.shutdown(link, socket.SHUT_RDWR)  # below TLS, whose state belongs to the reading thread

    timer = threading.Timer(TIMEOUT_S, cut)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        if expired.is_set():  # whatever the part that came may look like
            raise TimeoutError


def _is_refusal(status: int) -> bool:
    return 400 <= status < 500 and status not in _NOT_THE_EVENTS_FAULT


def _explain_status(status: int) -> str:
    advice = "events wait until it answers 2xx"
    if _is_refusal(status):
        advice = "the event is passed over if it goes on refusing"
    elif 300 <= status < 400:
        advice = "give --publish the address that it redirects to"
    elif status in (401, 403):
        advice = "check the login or the token in the address"
    elif status in (404, 405, 410):
        advice = "check the address's path, which must take POST"
    return f"the receiver answered {status}: {advice}"
