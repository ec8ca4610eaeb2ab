"""From columns to a summary, without files."""

import numpy as np

from bamstream.analysis.series import COLUMNS, gather
from bamstream.analysis.summary import analyse
from bamstream.settings.views import ReportSettings

TWO_DAYS = 8640


def analysed(columns, stream=None, **settings):
    missing = np.full(len(columns["time"]), np.nan)
    chunk = {name: columns.get(name, missing).copy() for name in COLUMNS}
    return analyse(gather([chunk], "results", stream), None, ReportSettings(**settings))


def summary_of(columns, **options):
    return analysed(columns, **options).summary


def rows(columns, chosen):
    return {name: column[chosen] for name, column in columns.items()}


def joined(*tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def sizes(entries):
    return {entry["seq"]: entry["size_uas"] for entry in entries}
