"""CURVE keys: making them, reading them and putting them on a socket."""

import os
from collections.abc import Callable
from pathlib import Path

import zmq
from zmq.utils import z85

from bamstream.errors import SettingsError
from bamstream.settings.service import Keys

_KEY_BYTES = 32


def write_key_pair(stem: Path) -> tuple[Path, Path]:
    """Write STEM.key and STEM.key_secret as ZeroMQ certificates, and return their paths."""
    paths = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in paths:
        if path.exists():
            raise SettingsError(f"{path} exists, and a key is never overwritten")
    public, secret = zmq.curve_keypair()
    shared = f'metadata\ncurve\n    public-key = "{public.decode()}"\n'
    texts = shared, f'{shared}    secret-key = "{secret.decode()}"\n'
    stem.parent.mkdir(parents=True, exist_ok=True)
    for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
    return paths


def check_keys(keys: Keys, *, binds: bool, connects: bool) -> None:
    """Refuse keys that would leave a program in the clear while its user thinks otherwise."""
    needed = {"--allow": keys.allow} if binds else {}
    needed |= {"--server-key": keys.server_key} if connects else {}
    given = [flag for flag, path in needed.items() if path]
    if keys.key and not given:
        raise SettingsError(f"--key needs {' or '.join(needed)}")
    if given and not keys.key:
        raise SettingsError(f"{given[0]} needs --key")


def secure_client(socket: zmq.Socket[bytes], keys: Keys) -> None:
    """Make a socket that is about to connect use CURVE, if a server's key is given."""
    if keys.key and keys.server_key:
        socket.curve_publickey, socket.curve_secretkey = _read_pair(keys.key)
        socket.curve_serverkey = _read(keys.server_key)[0]


def secure_server(socket: zmq.Socket[bytes], keys: Keys) -> Callable[[], None]:
    """Make a socket that is about to bind admit only the allowed keys, if any are given.

    Returns the function that stops the thread which checks them.
    """
    if not (keys.key and keys.allow):
        return lambda: None
    from zmq.auth.thread import ThreadAuthenticator

    socket.curve_publickey, socket.curve_secretkey = _read_pair(keys.key)
    socket.curve_server = True
    allowed = _Allowed(keys.allow)
    authenticator = ThreadAuthenticator(socket.context)
    authenticator.start()
    authenticator.configure_curve_callback(credentials_provider=allowed)
    return authenticator.stop


class _Allowed:
    def __init__(self, folder: Path) -> None:
        self._keys = {_read(path)[0] for path in folder.glob("*.key")}
        if not self._keys:
            raise SettingsError(f"--allow: {folder} is not a folder with *.key files in it")

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


def _read_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = _read(path)
    if secret is None:
        raise SettingsError(f"--key: {path} holds no secret key; give the .key_secret file")
    return public, secret


def _read(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth.certs import load_certificate

    try:
        public, secret = load_certificate(path)
        if all(len(z85.decode(key)) == _KEY_BYTES for key in (public, secret or public)):
            return public, secret
    except OSError as error:
        raise SettingsError(f"cannot read the key {path}: {error.strerror or error}") from None
    except Exception:  # z85 has a different error for each way to be wrong
        pass
    raise SettingsError(f"{path} is not a key made by `bamstream keygen`")
