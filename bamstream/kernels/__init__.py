"""Numba's options and cache, and small linear algebra. No physics."""
