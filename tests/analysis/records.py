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


def plain(time, bav_uas, sigma_uas=2.3):
    """A table of `seq`, `time`, `bav_uas` and `bav_sigma_uas`, as a reader completes it."""
    count = len(time)
    columns = {"seq": np.arange(count), "time": time, "bav_uas": bav_uas}
    names = dict.fromkeys(("stream", "status"), np.full(count, ""))
    return columns | names | {"bav_sigma_uas": np.full(count, sigma_uas)}
