"""What every long-running program needs of the system: signals, a supervisor, diagnostics."""
