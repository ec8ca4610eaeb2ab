"""`bamstream dashboard`: the web server around one feed."""

import asyncio
import logging
import signal
import socket
from functools import partial
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from threadpoolctl import threadpool_limits
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import OutputTransform

from bamstream.errors import ResourceError
from bamstream.runtime.supervision import notify_systemd
from bamstream.settings.service import Keys
from bamstream.settings.views import DashboardSettings
from bamstream.transport.control import request
from bamstream.views.dashboard.evidence import Sender
from bamstream.views.dashboard.feed import Feed
from bamstream.views.dashboard.guard import Guard
from bamstream.views.dashboard.handlers import AlarmPage, Command, Download, Health, Refusal
from bamstream.views.dashboard.inquiries import Inquiries
from bamstream.views.dashboard.session import Session

_MOST_REQUEST_BYTES = 2**16
_COMMAND_TIMEOUT_S = 3
_FRAMES_TIMEOUT_S = 20  # the processor searches its archive between frames


def serve_dashboard(connect: str, control: str, keys: Keys, settings: DashboardSettings) -> None:
    """Run until SIGINT or SIGTERM."""
    guard = Guard.for_server(settings.host, settings.allow_host)
    sockets = _listen(settings.host, settings.port)
    feed = Feed(connect, keys, settings)
    send = partial(request, control, keys=keys, timeout_s=_COMMAND_TIMEOUT_S)
    inquiries = Inquiries(partial(send, timeout_s=_FRAMES_TIMEOUT_S))
    logging.getLogger("tornado.access").disabled = True
    with threadpool_limits(1, "blas"):
        asyncio.run(
            _serve(sockets, guard, feed, inquiries, send if settings.allow_commands else None)
        )


def _listen(host: str, port: int) -> list[socket.socket]:
    try:
        return bind_sockets(port, host)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise ResourceError(f"cannot listen on {host}, port {port}: {cause}") from None


async def _serve(
    sockets: list[socket.socket],
    guard: Guard,
    feed: Feed,
    inquiries: Inquiries,
    send: Sender | None,
) -> None:
    def open_page(document: Any) -> None:
        Session(document, feed, allow_commands=send is not None)

    application = _Guarded(
        {"/": Application(FunctionHandler(open_page))},
        extra_patterns=[
            ("/health", Health),
            ("/command", Command, {"send": send}),
            ("/alarm", AlarmPage, {"feed": feed, "inquiries": inquiries}),
            ("/data.csv", Download, {"feed": feed}),
        ],
        extra_websocket_origins=["*"],  # the guard has judged the origin by then
        transforms=[_NoFraming],
        include_cookies=[],
        include_headers=[],
    )
    application.guard = guard
    http = HTTPServer(application, max_body_size=_MOST_REQUEST_BYTES)
    http.add_sockets(sockets)
    server = BaseServer(IOLoop.current(), application, http)
    server.start()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: feed.stop())
    print(f"Dashboard at {_address(sockets[0])}", flush=True)
    notify_systemd("READY=1")
    try:
        await asyncio.to_thread(feed.run)
    finally:
        server.stop()
        # A page's message that is being handled is now cancelled, which Tornado takes for a fault.
        logging.getLogger("tornado.application").disabled = True


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


class _Guarded(BokehTornado):  # type: ignore[misc]
    guard: Guard

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        if self.guard.admits(request.host, request.headers.get("Origin")):
            return super().find_handler(request, **options)
        return self.get_handler_delegate(request, Refusal)


class _NoFraming(OutputTransform):
    """Another site could otherwise show the page in a frame, and borrow the user's clicks."""

    def transform_first_chunk(
        self, status_code: int, headers: Any, chunk: bytes, finishing: bool
    ) -> Any:
        headers["Content-Security-Policy"] = "frame-ancestors 'none'"
        return status_code, headers, chunk
