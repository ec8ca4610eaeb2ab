"""Numba's options and cache, and small linear algebra. No physics."""

from bamstream.compiling import announce_compiling

announce_compiling()
