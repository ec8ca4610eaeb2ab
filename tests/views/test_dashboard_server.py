"""What the dashboard's server answers and refuses."""

import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from bamstream.errors import ResourceError, SettingsError
from bamstream.settings.service import Keys
from bamstream.settings.views import DashboardSettings
from bamstream.views.dashboard.guard import Guard
from bamstream.views.dashboard.server import serve_dashboard
from tests.programs import free_endpoint
from tests.views.browser import dashboard

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def address():
    with dashboard(free_endpoint(), "--allow-host", "bam.example") as shown:
        yield urlsplit(shown.url).netloc


def fetch(address, path, body=None, **headers):
    connection = HTTPConnection(address, timeout=120)
    connection.request("POST" if body else "GET", path, body, headers)
    with connection.getresponse() as reply:
        return reply.status, reply.headers, reply.read().decode()


@pytest.mark.parametrize("path", ["/", "/ws", "/health", "/static/js/bokeh.min.js"])
@pytest.mark.parametrize("header", [{"Host": "other.example"}, {"Origin": "http://other.example"}])
def test_a_foreign_host_or_origin_is_refused(address, path, header):
    status, _, text = fetch(address, path, **header, **(UPGRADE if path == "/ws" else {}))
    assert (status, "--allow-host" in text) == (403, True)


def test_the_page_is_on_loopback_under_its_own_names_and_cannot_be_framed(address):
    assert address.startswith("127.0.0.1:")
    status, headers, text = fetch(address, "/", Host="bam.example:8080")
    assert (status, headers["Content-Security-Policy"]) == (200, "frame-ancestors 'none'")
    assert "Read-only" in text
    assert "Waiting for the processor" in text  # before any script has run
    assert fetch(address, "/health")[0] == 200


def test_commands_are_off_unless_enabled(address):
    body = json.dumps({"command": "ack", "name": "chi2"})
    status, _, text = fetch(address, "/command", body, **{"Content-Type": "application/json"})
    assert (status, "--allow-commands" in text) == (403, True)


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/alarm?number=7", 404),
        ("/alarm?number=%3Cb%3E", 404),
        ("/data.csv?plot=nosuch", 400),
        ("/data.csv?plot=angle&start=noon", 400),
        ("/data.csv?plot=angle&start=nan", 200),
        ("/data.csv?plot=pulls", 200),
    ],
)
def test_alarms_and_downloads_before_any_result(address, path, status):
    assert fetch(address, path)[0] == status


@pytest.mark.slow
@pytest.mark.parametrize("signature", [{}, {"by": "ana"}, {"by": " ", "note": "why"}])
def test_a_command_needs_a_name_and_a_reason(signature):
    body = json.dumps({"command": "ack", "name": "chi2", **signature})
    with dashboard(free_endpoint(), "--control", free_endpoint(), "--allow-commands") as shown:
        address = urlsplit(shown.url).netloc
        status, _, text = fetch(address, "/command", body, **{"Content-Type": "application/json"})
    assert (status, "who you are and why" in text) == (400, True)


def test_a_busy_port_is_named(address):
    settings = DashboardSettings(port=int(address.partition(":")[2]))
    with pytest.raises(ResourceError, match=f"cannot listen on 127.0.0.1, port {settings.port}"):
        serve_dashboard(free_endpoint(), free_endpoint(), Keys(), settings)


@pytest.mark.parametrize(
    ("host", "origin", "admitted"),
    [
        ("localhost:9000", "http://localhost:9000", True),
        ("[::1]:5006", None, True),
        ("localhost:5006", "https://bam.example", True),
        ("lab.example:8080", None, True),
        ("lab.example:8081", None, False),
        ("localhost:5006", "http://localhost:8888", False),
        ("localhost:5006", "http://localhost", False),
        ("localhost:5006", "null", False),
        ("localhost.other.example", None, False),
        ("0.0.0.0:5006", None, False),
        ("[", None, False),
    ],
)
def test_the_guard(host, origin, admitted):
    guard = Guard.for_server("0.0.0.0", "bam.example, Lab.example:8080")
    assert guard.admits(host, origin) is admitted


def test_no_wildcard_opens_the_guard():
    with pytest.raises(SettingsError, match="NAME:PORT"):
        Guard.for_server("0.0.0.0", "*")
