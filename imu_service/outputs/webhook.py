"""A webhook: one POST for each stored event, in the store's order, repeated until the receiver takes it.

Nothing waits in memory. A cursor in the store moves past an event only after its 2xx answer, so a crash on either side
can repeat that one event, and never skips any.
"""

from __future__ import annotations

import base64
import hashlib
import http.client
import ssl
import string
import threading
from contextlib import closing
from urllib.parse import quote, unquote_to_bytes

from imu_service.core.events.event import Event
from imu_service.live.hub import Hub, to_json
from imu_service.live.store import Json, StoreError
from imu_service.outputs.output import Output
from imu_service.outputs.targets import Target

TIMEOUT_S = 10.0  # to connect, and for each part of the answer
MIN_RETRY_S, MAX_RETRY_S = 0.1, 5.0
IDLE_S = 0.1
PAGE_EVENTS = 100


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

    def on_event(self, event: Event) -> None:
        if event.type != "spin_start":
            self._woken.set()

    def run(self, stopping: threading.Event) -> None:
        retry_s = MIN_RETRY_S
        while True:
            is_last, sent = stopping.is_set(), self.health.sent
            self._woken.clear()
            self.report(problem := self._send_all())
            if is_last:
                return
            if problem:
                retry_s = MIN_RETRY_S if self.health.sent > sent else min(2 * retry_s, MAX_RETRY_S)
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
                    if not 200 <= (status := self._post(event)) < 300:
                        return _explain_status(status)
                    self.health.sent += 1
                    self._position = position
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

    def _post(self, event: Json) -> int:
        """Redirects are not followed: they would turn the POST into a GET, or take the login elsewhere."""
        host, port = self._target.host, self._target.port
        connection = (
            http.client.HTTPSConnection(host, port, timeout=TIMEOUT_S, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(host, port, timeout=TIMEOUT_S)
        )
        with closing(connection):
            connection.request("POST", self._path, to_json(event), self._headers | {"Idempotency-Key": event["key"]})
            with connection.getresponse() as answer:
                return answer.status


def _explain_status(status: int) -> str:
    advice = "events wait until it answers 2xx"
    if 300 <= status < 400:
        advice = "give --publish the address that it redirects to"
    elif status in (401, 403):
        advice = "check the login or the token in the address"
    elif status in (404, 405):
        advice = "check the address's path, which must take POST"
    return f"the receiver answered {status}: {advice}"
