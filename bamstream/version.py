"""The software version, written into every file that bamstream stores."""

__version__ = "1.0.0"
