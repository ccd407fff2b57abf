"""A webhook receiver on loopback."""

import json
import socket
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.processes import wait_until


@dataclass
class Request:
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


@contextmanager
def closed_port(host="127.0.0.1", port=0):
    """A port that refuses connections, and that no other program can take meanwhile."""
    with socket.socket() as held:
        held.bind((host, port))
        yield held.getsockname()[1]


class _Server(ThreadingHTTPServer):
    request_queue_size = 512


class Receiver:
    """Records every request. `respond(request)` gives a status, or (status, headers, body).

    The body may be left out.

    To be slow, `respond` can wait for `released`, which is set at the latest on closing.
    """

    def __init__(self, respond=None, port=0, tls=None):
        self.requests = []
        self.respond = respond or (lambda request: 204)
        self.released = threading.Event()
        self._server = _Server(("127.0.0.1", port), self._handler())
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_port
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.released.set()
        self._server.shutdown()
        self._server.server_close()

    def wait(self, count=1):
        """The requests so far, once there are at least `count`."""
        wait_until(lambda: len(self.requests) >= count)
        return list(self.requests)

    def _handler(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                length = int(self.headers.get("Content-Length", 0))
                if len(body := self.rfile.read(length)) < length:
                    return  # The sender was killed on the way, and no real server would take this.
                request = Request(self.path, {k.lower(): v for k, v in self.headers.items()}, body)
                receiver.requests.append(request)
                answer = receiver.respond(request)
                status, headers, *rest = answer if isinstance(answer, tuple) else (answer, {})
                content = b"".join(rest)
                with suppress(OSError):
                    self.send_response(status)
                    for name, value in {"Content-Length": len(content), **headers}.items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(content)

            do_GET = do_POST

            def log_message(self, *_):
                pass

        return Handler
