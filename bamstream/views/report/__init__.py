"""The report: one page, a JSON summary and CSV tables."""
