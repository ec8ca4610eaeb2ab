"""Errors that a user can mend. Each message is one line that names the cause."""


class BamstreamError(Exception):
    """The base of every error that bamstream raises on purpose."""


class SettingsError(BamstreamError, ValueError):
    """A flag, variable or settings file holds a value that cannot be used."""


class InputError(BamstreamError, ValueError):
    """A file or an array is not what it has to be."""


class PeerError(BamstreamError):
    """Another program sent something malformed, refused a request or did not answer."""


class ResourceError(BamstreamError):
    """A port, directory, disk or optional package is not available."""
