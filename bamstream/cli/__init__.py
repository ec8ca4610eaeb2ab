"""Flags and wiring. A command imports its work inside its body, so `--help` is quick."""
