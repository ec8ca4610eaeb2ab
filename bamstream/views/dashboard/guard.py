"""Which requests the dashboard answers."""

from dataclasses import dataclass
from urllib.parse import urlsplit

from bamstream.errors import SettingsError

_LOOPBACK = frozenset({"localhost", "127.0.0.1", "::1"})
_EVERYWHERE = frozenset({"0.0.0.0", "::", ""})


@dataclass(frozen=True)
class Guard:
    """Only its own names reach the page, and only the page itself may call it.

    The first stops another site from pointing its name at this machine. A name without a port
    holds for every port, since tunnels and containers change it.
    """

    names: frozenset[str]

    @classmethod
    def for_server(cls, host: str, allow_host: str | None) -> "Guard":
        names = {name.strip().lower() for name in (allow_host or "").split(",")} - {""}
        for name in names:
            if "*" in name or "/" in name:
                raise SettingsError(f"--allow-host has {name!r}: it should be NAME or NAME:PORT")
        return cls(frozenset(names | _LOOPBACK | {host.lower()} - _EVERYWHERE))

    def admits(self, host: str, origin: str | None) -> bool:
        """From a request's Host and Origin headers."""
        try:
            name, caller = urlsplit(f"//{host}").hostname, urlsplit(origin or "").netloc.lower()
        except ValueError:
            return False
        known = host.lower() in self.names or name in self.names
        return known and (origin is None or caller in {host.lower(), *self.names - _LOOPBACK})
