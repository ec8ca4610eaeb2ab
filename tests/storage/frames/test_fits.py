"""FITS times, by the standard's keywords, and missing values in tables."""

import socket

import numpy as np
import pytest
from astropy.io import fits
from astropy.utils import iers
from numpy.testing import assert_allclose, assert_array_equal

from bamstream import BamstreamError
from tests.storage.frames import forms
from tests.storage.frames.forms import ELAPSED, MASKED, ROWS, dates
from tests.storage.frames.reading import read

START, MJD = 1_704_067_200.0, 60_310  # 2024-01-01
UNIX = START + ELAPSED
ISO = dates("%Y-%m-%dT%H:%M:%S", UNIX)
# Since 2017 TAI is 37 s ahead of UTC. TT is 32.184 s ahead of TAI, and GPS time 19 s behind it.
TAI, TT, GPS = 37, 69.184, 18
# An MJD in one double is good to a microsecond.
PRECISION = 2e-6


def table(path, time, unit=None, name="TIME", form="D", primary=(), **cards):
    columns = [fits.Column(name, form, unit, array=time), fits.Column("F", "64J", array=ROWS)]
    hdu = fits.BinTableHDU.from_columns(columns)
    hdu.header.update(cards)
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), hdu]).writeto(path)
    return path


@pytest.mark.parametrize(
    "cards, ahead",
    [
        *(
            (lambda n, system=system: {"DATE-OBS": ISO[n], "TIMESYS": system}, ahead)
            for system, ahead in {"TT(TAI)": TT, "TAI": TAI, "GPS": GPS, "UTC": 0}.items()
        ),
        (lambda n: {"MJD-OBS": MJD + ELAPSED[n] / 86400}, 0),
        (lambda n: {"MJD-OBS": MJD + ELAPSED[n] / 86400, "DATE-OBS": "2024-01-01"}, 0),
        (lambda n: {"MJD-AVG": MJD + ELAPSED[n] / 86400, "MJD-OBS": 1, "TIMESYS": "TT"}, TT),
        (lambda n: {"MJD-OBS": round(MJD + ELAPSED[n] / 86400, 5), "DATE-OBS": ISO[n]}, 0),
        (lambda n: {"MJD-OBS": MJD + ELAPSED[n] / 86400, "DATE-OBS": "1999-01-01T00:00:00"}, 0),
        (lambda n: {"MJD-OBS": 0, "DATE-OBS": ISO[n]}, 0),
        (lambda n: {"DATE-BEG": ISO[n]}, 0),
        (lambda n: {"TSTART": ELAPSED[n], "MJDREF": MJD, "TIMESYS": "TAI"}, TAI),
    ],
)
def test_headers_date_a_series_of_files_or_of_hdus(tmp_path, cards, ahead):
    hdus = [fits.ImageHDU(ROWS[n], fits.Header(cards(n)), f"F{n}") for n in range(3)]
    forms.fits_file(*hdus)(tmp_path / "all.fits")
    for n in range(3):
        forms.fits_image(ROWS[n], **cards(n))(tmp_path / f"{n}.fits")
    for found in (read(tmp_path), read(tmp_path / "all.fits", dataset="F*")):
        assert_allclose(found.time, UNIX[:3] - ahead, 0, PRECISION)


@pytest.mark.parametrize(
    "time, options, right",
    [
        (ELAPSED / 86400, {"MJDREF": MJD, "TIMEUNIT": "d"}, UNIX),
        (ELAPSED / 60, {"MJDREF": MJD, "TIMEUNIT": "d", "unit": "min"}, UNIX),
        (ELAPSED, {"MJDREFI": MJD - 1, "MJDREFF": 0.5, "MJDREF": 1}, UNIX - 43200),
        (ELAPSED, {"primary": {"MJDREF": MJD, "TIMESYS": "TT"}}, UNIX - TT),
        (ELAPSED, {"JDREF": MJD + 2_400_000.5, "TIMEOFFS": 5}, UNIX + 5),
        (ELAPSED, {"DATEREF": "2024-01-01T00:00:00", "TIMESYS": "GPS"}, UNIX - GPS),
        (ELAPSED, {"MJDREF": MJD, "TIMESYS": "TT", "TCTYP1": "TAI"}, UNIX - TAI),
        (ELAPSED / 86400 / 365.25, {"MJDREF": MJD, "TIMEUNIT": "yr"}, UNIX),
        (ELAPSED, {"TIMESYS": "TT"}, ELAPSED),
        (UNIX, {"unit": "Unix"}, UNIX),
        (UNIX, {"MJDREF": 40_587}, UNIX),
        # From 2016-01-01, over the leap second at the end of that year.
        (ELAPSED + (MJD - 57_388) * 86400, {"MJDREF": 57_388}, UNIX - 1),
        (MJD + ELAPSED / 86400, {"TIMEUNIT": "d", "TIMESYS": "TAI"}, UNIX - TAI),
        (
            MJD + ELAPSED / 86400,
            {"name": "MJD", "unit": "d", "MJDREF": 9, "TIMESYS": "TT"},
            UNIX - TT,
        ),
        (np.c_[ELAPSED, ELAPSED * 0 + 0.5], {"form": "2D", "MJDREF": MJD}, UNIX + 0.5),
        (ISO, {"name": "DATE", "form": "19A", "TIMESYS": "TT"}, UNIX - TT),
    ],
)
def test_a_table_counts_time_from_its_reference(tmp_path, time, options, right):
    assert_allclose(read(table(tmp_path / "a.fits", time, **options)).time, right, 0, PRECISION)


def test_an_ascii_table_may_hold_the_times(tmp_path):
    times = fits.TableHDU.from_columns([fits.Column("TIME", "F9.1", "min", array=ELAPSED / 60)])
    forms.fits_file(fits.ImageHDU(ROWS), times)(tmp_path / "a.fits")
    assert_array_equal(read(tmp_path / "a.fits").time, ELAPSED)


def test_an_axis_of_time_dates_the_rows_of_an_image(tmp_path):
    axis = {"CTYPE2": "TT", "CUNIT2": "min", "CRPIX2": 3, "CRVAL2": 1, "CDELT2": 0.5}
    forms.fits_image(ROWS, MJDREF=MJD, **axis)(tmp_path / "a.fits")
    assert_allclose(read(tmp_path / "a.fits").time, UNIX - TT, 0, PRECISION)


@pytest.mark.parametrize("system", ["TT", "TDB", "TCB", "UT1", "LOCAL"])
def test_no_time_scale_needs_the_network(tmp_path, monkeypatch, system):
    tried = []
    monkeypatch.setattr(socket, "getaddrinfo", lambda *address: tried.append(address))
    monkeypatch.setattr(socket.socket, "connect", lambda *address: tried.append(address))
    with iers.conf.set_temp("auto_max_age", -1e5):  # Every table counts as out of date.
        found = read(table(tmp_path / "a.fits", ELAPSED, MJDREF=MJD + 9000, TIMESYS=system))
    assert not tried
    assert_allclose(np.diff(found.time), 30, 1e-6)  # TCB runs fast by 1.6e-8.
    assert ("is read as UTC" in found.notes) == (system in ("UT1", "LOCAL"))


def test_a_spoilt_date_costs_only_the_times(tmp_path):
    for n, row in enumerate(ROWS[:3]):
        cards = {"DATE-OBS": "late: raining", "MJD-AVG": 1e30, "TIMESYS": "TT"}
        forms.fits_image(row, **cards)(tmp_path / f"{n}.fits")
    assert read(tmp_path).time.tolist() == [0, 20, 40]


def test_an_unknown_unit_is_not_taken_for_seconds(tmp_path):
    with pytest.raises(BamstreamError, match="TIME is in 'ta', a year of no fixed length"):
        read(table(tmp_path / "a.fits", ELAPSED, TIMEUNIT="ta"))


@pytest.mark.parametrize(
    "form, null, zero, kind", [("64J", -1, None, np.int32), ("64I", 32767, 32768, np.uint16)]
)
def test_tnull_is_masked(tmp_path, form, null, zero, kind):
    values = np.nan_to_num(MASKED, nan=null + (zero or 0)).astype(kind)
    column = fits.Column("F", form, null=null, bzero=zero, array=values)
    forms.fits_file(fits.BinTableHDU.from_columns([column]))(tmp_path / "a.fits")
    assert_array_equal(read(tmp_path / "a.fits").data, MASKED)


def test_arrays_in_the_heap_are_frames(tmp_path):
    column = fits.Column("F", "PJ()", array=list(ROWS.astype(np.int32)))
    forms.fits_file(fits.BinTableHDU.from_columns([column]))(tmp_path / "a.fits")
    assert_array_equal(read(tmp_path / "a.fits").data, ROWS)


def test_a_header_that_is_cut_is_not_passed_over(tmp_path):
    path = tmp_path / "a.fits"
    forms.fits_file(*(fits.ImageHDU(row, name=f"F{n}") for n, row in enumerate(ROWS[:4])))(path)
    path.write_bytes(path.read_bytes()[: -2 * 2880 + 200])
    assert "what follows HDU 3 is damaged" in read(path, dataset="F*").notes
