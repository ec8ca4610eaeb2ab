"""Prometheus metrics and a health check over HTTP, made from the latest `status`."""

import json
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Protocol

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from bamstream.errors import ResourceError, SettingsError
from bamstream.messages import Message
from bamstream.service.status import SEQUENCE_COUNTERS
from bamstream.transport.sockets import needs_ipv6

STUCK_S = 15.0

_COUNTERS = {"frames": "Frames processed.", **SEQUENCE_COUNTERS}
_GAUGES = {
    "time": ("heartbeat_timestamp_seconds", "When the processor's loop last reported."),
    "connected": ("source_connected", "1 while the source is connected."),
    "silence_s": ("silence_seconds", "Time since the last frame came."),
    "frame_time": ("frame_timestamp_seconds", "The time of the last frame."),
    "bav_uas": ("bav_uas", "The latest basic angle variation."),
    "bav_sigma_uas": ("bav_sigma_uas", "Its 1-sigma error."),
    "replayed": ("replayed", "1 if the last frame was replayed."),
}


class Reporter(Protocol):
    last_status: Message
    last_status_at: float


class _StatusCollector(Collector):
    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter

    def collect(self) -> Iterator[Metric]:
        status = self._reporter.last_status
        for name, help in _COUNTERS.items():
            yield CounterMetricFamily(f"bamstream_{name}", help, status["counters"][name])
        rejected = CounterMetricFamily(
            "bamstream_rejected", "Malformed messages.", labels=["cause"]
        )
        for cause, count in status["counters"]["rejected_by_cause"].items():
            rejected.add_metric([cause], count)
        yield rejected
        for key, (name, help) in _GAUGES.items():
            if status[key] is not None:
                yield GaugeMetricFamily(f"bamstream_{name}", help, float(status[key]))
        yield GaugeMetricFamily("bamstream_free_bytes", "Free space.", status["free_mb"] * 1e6)
        floor_bytes = status["floor_mb"] * 1e6
        yield GaugeMetricFamily("bamstream_floor_bytes", "Storing stops below this.", floor_bytes)
        chi2 = GaugeMetricFamily(
            "bamstream_chi2", "The latest reduced chi-square.", labels=["channel"]
        )
        for channel in "12":
            if status[f"chi2_{channel}"] is not None:
                chi2.add_metric([channel], status[f"chi2_{channel}"])
        yield chi2
        info = GaugeMetricFamily("bamstream_info", "Always 1.", labels=["version", "stream"])
        info.add_metric([status["version"], status["stream"] or ""], 1)
        yield info
        yield _alarms(status["alarms"])


def _alarms(listed: list[Message]) -> Metric:
    labels = ["name", "channel", "state", "replayed"]
    alarms = GaugeMetricFamily("bamstream_alarm", "Severity of each listed alarm.", labels=labels)
    for alarm in listed:
        state = "raised" if alarm["active"] else "cleared"
        state = "acknowledged" if alarm["acknowledged"] else state
        state = "shelved" if alarm["shelved_until"] else state
        values = [alarm["name"], str(alarm["channel"] or ""), state, json.dumps(alarm["replayed"])]
        alarms.add_metric(values, alarm["severity"])
    return alarms


class _Handler(BaseHTTPRequestHandler):
    server: "MetricsServer"
    timeout = 10

    def do_GET(self) -> None:
        match self.path.partition("?")[0]:
            case "/metrics":
                page = generate_latest(self.server.registry)
                self._reply(HTTPStatus.OK, "text/plain; version=0.0.4; charset=utf-8", page)
            case "/health" | "/healthz":
                reporter = self.server.reporter
                alive = time.monotonic() < reporter.last_status_at + STUCK_S
                told = {key: reporter.last_status[key] for key in ("connected", "stale", "archive")}
                code = HTTPStatus.OK if alive else HTTPStatus.SERVICE_UNAVAILABLE
                self._reply(code, "application/json", json.dumps({"alive": alive, **told}).encode())
            case _:
                self._reply(
                    HTTPStatus.NOT_FOUND, "text/plain", b"There are /metrics and /health.\n"
                )

    def _reply(self, code: HTTPStatus, content_type: str, body: bytes) -> None:
        self.send_response(code)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: Any) -> None:
        """A scrape is not news."""


class MetricsServer(ThreadingHTTPServer):
    """Serves at `[HOST:]PORT` from threads of its own, so it can tell that the loop is stuck."""

    reporter: Reporter

    def __init__(self, address: str) -> None:
        host, _, port = address.rpartition(":")
        if not (port.isdecimal() and 0 < int(port) < 2**16):
            raise SettingsError(f"--metrics is {address!r}: it should be PORT or HOST:PORT")
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.address_family = socket.AF_INET6 if needs_ipv6(host) else socket.AF_INET
        try:
            super().__init__((host.strip("[]") or "127.0.0.1", int(port)), _Handler)
        except OSError as error:
            raise ResourceError(f"cannot bind --metrics {address}: {error.strerror}") from None

    @contextmanager
    def reporting(self, reporter: Reporter) -> Iterator[None]:
        """Answer requests, which until now have waited."""
        self.reporter = reporter
        self.registry.register(_StatusCollector(reporter))
        threading.Thread(target=self.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield
        finally:
            self.shutdown()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is not news either."""
