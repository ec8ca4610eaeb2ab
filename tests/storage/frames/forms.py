"""One record of fringes, saved in every form that a laboratory might use.

A form writes its file at the path it is given. The table in `test_forms.py` reads each back.
"""

import gzip
import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

import h5py
import numpy as np
import scipy.io
import tifffile
from astropy.io import fits
from PIL import Image


def fringes(*shape, period=5.5, seed=0):
    """Counts with photon noise, under 2**16, with fringes along the last axis."""
    pattern = 9000 + 7000 * np.cos(2 * np.pi * np.arange(shape[-1]) / period)
    return np.random.default_rng(seed).poisson(pattern, shape).astype(np.uint16)


PAIRS = fringes(24, 2, 64)
ROWS = PAIRS[:, 0]
WINDOWS = fringes(24, 6, 64)
REALS = ROWS / 16
BYTES = (ROWS >> 6).astype(np.uint8)
MASKED = np.where(np.arange(ROWS.size).reshape(ROWS.shape) % 63 == 0, np.nan, ROWS)
# From 23:57 UTC on the 13th, so that the record crosses midnight.
TIMES = datetime(2024, 3, 13, 23, 57, tzinfo=UTC).timestamp() + 30.0 * np.arange(24)
ELAPSED = TIMES - TIMES[0]


@dataclass
class Form:
    """`frames` is what must be read, with channels on the second axis unless there is one."""

    name: str
    write: Callable
    frames: np.ndarray = field(default_factory=lambda: ROWS)
    times: np.ndarray | None = None
    layout: dict = field(default_factory=dict)
    tolerance: float = 0


def npy(array):
    def write(path):
        with path.open("wb") as file:
            np.save(file, array)

    return write


def npz(save=np.savez, **arrays):
    return lambda path: save(path, **arrays)


def hdf5(arrays, **options):
    def write(path):
        with h5py.File(path, "w") as file:
            for name, array in arrays.items():
                file.create_dataset(name, data=array, **options)

    return write


def matlab(**variables):
    return lambda path: scipy.io.savemat(path, variables, do_compression=True)


def matlab_73(**variables):
    def write(path):
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, array in variables.items():
                file[name] = np.atleast_2d(array).T
                file[name].attrs["MATLAB_class"] = np.bytes_("double")
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")

    return write


def fits_file(*hdus):
    return lambda path: fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)


def fits_image(array, **cards):
    def write(path):
        hdu = fits.PrimaryHDU(array)
        hdu.header.update(cards)
        hdu.writeto(path)

    return write


def fits_table(**columns):
    from astropy.table import Table

    return fits.table_to_hdu(Table(columns))


def tiff(array, **options):
    return lambda path: tifffile.imwrite(path, array, **options)


def tiff_pages(pages, **options):
    def write(path):
        with tifffile.TiffWriter(path) as file:
            for page in pages:
                file.write(page, **options)

    return write


def image(*pages, mode=None, **options):
    def write(path):
        first, *rest = [
            Image.fromarray(page).convert(mode) if mode else Image.fromarray(page) for page in pages
        ]
        first.save(path, **options, **({"save_all": True, "append_images": rest} if rest else {}))

    return write


def deep_png(colour_type, *bands):
    """Pillow cannot write colour at 16 bits."""

    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    header = struct.pack(">IIBBBBB", *bands[0].shape[::-1], 16, colour_type, 0, 0, 0)
    rows = b"".join(b"\0" + row.tobytes() for row in np.dstack(bands).astype(">u2"))
    parts = chunk(b"IHDR", header), chunk(b"IDAT", zlib.compress(rows)), chunk(b"IEND", b"")
    return lambda path: path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(parts))


def zipped(write):
    def write_zipped(path):
        write(path.with_suffix(""))
        path.write_bytes(gzip.compress(path.with_suffix("").read_bytes()))

    return write_zipped


def folder(name, frames, save, **others):
    def write(path):
        path = path.parent if "*" in path.name else path
        path.mkdir(exist_ok=True)
        for number, frame in enumerate(frames):
            save(frame)(path / name.format(number))
        for litter in (".DS_Store", "Thumbs.db", "._" + name.format(0), "notes.txt"):
            (path / litter).write_bytes(b"\0\5")
        for other, write_other in others.items():
            write_other(path / other)

    return write


def text(
    rows=ROWS, sep=",", *, cell=str, lead=(), tail=(), head="", foot="", end="\n", encoding="utf-8"
):
    """`lead` and `tail` are whole columns, before and after the pixels."""
    columns = [*lead, *([cell(value) for value in column] for column in rows.T.tolist()), *tail]
    body = "".join(sep.join(map(str, row)) + end for row in zip(*columns, strict=True))
    return lambda path: path.write_bytes((head + body + foot).encode(encoding))


def header(*first, sep=",", pixel="p{}"):
    return sep.join([*first, *map(pixel.format, range(64))]) + "\n"


def dates(spelling, times=TIMES):
    return [datetime.fromtimestamp(time, UTC).strftime(spelling) for time in times]


def comma(value):
    return str(value).replace(".", ",")


def dated_fits(number):
    return fits_image(PAIRS[number], **{"DATE-OBS": dates("%Y-%m-%dT%H:%M:%S")[number]})


def timed(name, *lead, head="", sep=",", times=TIMES, **layout):
    return Form(f"{name}.csv", text(ROWS, sep, lead=lead, head=head), ROWS, times, layout)


Y = {"fringe_axis": "y"}
ONE_WINDOW = WINDOWS[:, None]
RAW_PAIRS = fringes(24, 2, 6, 64)
SCALED = {"BSCALE": 0.1, "BZERO": 1e6}

ARRAYS = [
    Form("rows.npy", npy(ROWS)),
    Form("PAIRS.NPY", npy(PAIRS.astype(">f4")), PAIRS),
    Form("one channel.npy", npy(ROWS[:, None])),
    Form("one pair.npy", npy(PAIRS[:1]), PAIRS[:1]),
    Form("one frame.npy", npy(ROWS[0]), ROWS[:1]),
    Form("fortran.npy", npy(np.asfortranarray(PAIRS)), PAIRS),
    Form("channels last.npy", npy(PAIRS.swapaxes(1, 2)), PAIRS),
    Form("transposed.npy", npy(ROWS.T.copy()), layout=Y),
    Form(
        "channels first.npy",
        npy(PAIRS.swapaxes(0, 1)),
        PAIRS,
        layout={"axes": "channels,frames,pixels"},
    ),
    Form("windows.npy", npy(WINDOWS), ONE_WINDOW),
    Form("raw pairs.npy", npy(RAW_PAIRS), RAW_PAIRS),
    Form("upright.npy", npy(RAW_PAIRS.swapaxes(2, 3)), RAW_PAIRS, layout=Y),
    Form(
        "region.npy",
        npy(RAW_PAIRS),
        RAW_PAIRS[..., 1:4, 10:],
        layout={"across": "1:4", "pixels": "10:"},
    ),
    Form("misnamed.dat", npy(ROWS)),
    Form(
        "one.npz",
        npz(anything=PAIRS, gain=3.8, wavelengths=np.arange(64), truth=ROWS[:, :3]),
        PAIRS,
    ),
    Form("timed.npz", npz(np.savez_compressed, frames=ROWS, time=TIMES), times=TIMES),
    Form("datetimes.npz", npz(frames=ROWS, t=TIMES.astype("M8[s]")), times=TIMES),
    Form("nanoseconds.npz", npz(frames=ROWS, timestamps=TIMES.astype(int) * 10**9), times=TIMES),
    Form("fortran.npz", npz(frames=np.asfortranarray(PAIRS)), PAIRS),
    Form("chosen.npz", npz(a=ROWS, b=BYTES), BYTES, layout={"dataset": "b"}),
    Form("two arrays.npz", npz(a=ROWS, b=PAIRS[:, 1]), PAIRS, layout={"dataset": "a,b"}),
    Form("nested.h5", hdf5({"run/1/data": PAIRS, "run/time_ms": ELAPSED * 1e3}), PAIRS, ELAPSED),
    Form("chunked.hdf5", hdf5({"data": ROWS.astype(">i4")}, compression="gzip")),
    Form("chosen.h5", hdf5({"a/x": BYTES, "b/x": ROWS}), layout={"dataset": "/b/x"}),
    Form("each.h5", hdf5({f"f{n}": PAIRS[n] for n in range(24)}), PAIRS, layout={"dataset": "f*"}),
    Form("v5.mat", matlab(fringes=PAIRS, t=TIMES, note="x" * 99), PAIRS, TIMES),
    Form("struct.mat", matlab(run={"data": ROWS, "gain": 3.8})),
    Form("v73.mat", matlab_73(fringes=PAIRS, t=TIMES), PAIRS, TIMES),
    Form("columns.mat", matlab_73(fringes=PAIRS.T, t=TIMES), PAIRS, TIMES, Y),
    Form("unsigned.fits", fits_image(PAIRS), PAIRS),
    Form("extension.FIT", fits_file(fits.ImageHDU(REALS)), REALS),
    Form("scaled.fits", fits_image(ROWS.astype(">i2"), **SCALED), ROWS * 0.1 + 1e6),
    Form("blank.fits", fits_image(np.nan_to_num(MASKED, nan=-1).astype(">i2"), BLANK=-1), MASKED),
    Form(
        "numbered.fits", fits_file(fits.ImageHDU(BYTES), fits.ImageHDU(ROWS)), layout={"dataset": 2}
    ),
    Form(
        "named.fits",
        fits_file(fits.ImageHDU(ROWS, name="SCI"), fits.ImageHDU(BYTES)),
        layout={"dataset": "sci"},
    ),
    Form("tiles.fits.fz", fits_file(fits.CompImageHDU(ROWS))),
    Form("zipped.fits.gz", zipped(fits_image(ROWS))),
    Form("table.fits", fits_file(fits_table(TIME=TIMES, COUNTS=PAIRS)), PAIRS, TIMES),
    Form(
        "mjd.fits",
        fits_file(fits.ImageHDU(ROWS), fits_table(MJD=TIMES / 86400 + 40587)),
        times=TIMES,
    ),
]

IMAGES = [
    Form("rows.tif", tiff(ROWS)),
    Form("big-endian.TIFF", tiff(REALS, byteorder=">", bigtiff=True), REALS),
    Form("deflate.tif", tiff(PAIRS, compression="zlib"), PAIRS),
    Form("lzw.tif", image(ROWS, compression="tiff_lzw")),
    Form("lzw pages.tif", image(*WINDOWS, compression="tiff_lzw"), ONE_WINDOW),
    Form("pairs.tif", tiff(PAIRS), PAIRS),
    Form("appended.tif", tiff_pages(PAIRS), PAIRS),
    Form("lines.tif", tiff_pages(ROWS[:, None], metadata=None)),
    Form("windows.tif", image(*WINDOWS), ONE_WINDOW),
    Form("imagej.tif", tiff(RAW_PAIRS, imagej=True, metadata={"axes": "TCYX"}), RAW_PAIRS),
    Form("deflate raw.tif", tiff(RAW_PAIRS, compression="zlib"), RAW_PAIRS),
    Form(
        "streaks.tif", tiff_pages(ROWS.reshape(4, 6, 64)), layout={"axes": "frames,frames,pixels"}
    ),
    Form("colour.tif", tiff(np.dstack([ROWS - 1, ROWS, ROWS + 1]), photometric="rgb")),
    Form("planes.tif", tiff(np.stack([ROWS] * 3), photometric="rgb", planarconfig="separate")),
    Form("lookup.tif", tiff(BYTES, colormap=fringes(3, 256)), BYTES),
    Form("deep.png", image(ROWS)),
    Form("transposed.png", image(ROWS.T), layout=Y),
    *(
        Form(f"{mode}.PNG", image(BYTES, mode=mode), BYTES)
        for mode in ("L", "LA", "P", "RGB", "RGBA")
    ),
    Form("deep colour.png", deep_png(2, ROWS - 1, ROWS, ROWS + 1)),
    Form("deep alpha.png", deep_png(6, ROWS, ROWS, ROWS, ROWS * 0)),
    Form("deep grey alpha.png", deep_png(4, ROWS, ROWS * 0)),
    Form("bitmap.bmp", image(BYTES), BYTES),
    # JPEG rounds its cosine transform, even at the highest quality.
    Form("photo.jpg", image(BYTES, mode="RGB", quality=100), BYTES, tolerance=2),
]

FOLDERS = [
    Form("lines", folder("frame_{}.npy", ROWS, npy, **{"dark.npy": npy(ROWS[0])})),
    Form("windows", folder("IMG{}.PNG", WINDOWS, image), ONE_WINDOW),
    Form("upright", folder("{}.tif", WINDOWS.swapaxes(1, 2), tiff), ONE_WINDOW, layout=Y),
    Form("run [1]", folder("{}.npy", PAIRS, npy), PAIRS),
    Form("a_*.tif", folder("a_{}.tif", PAIRS, tiff, **{"b_1.tif": tiff(ROWS)}), PAIRS),
    Form("dated", folder("{}.fits", range(24), dated_fits), PAIRS, TIMES),
    Form("columns", folder("{}.txt", ROWS[..., None], text)),
    Form(
        "commas",
        folder("{}.txt", REALS[..., None], lambda a: text(a, cell=lambda v: comma(f"{v:.4f}"))),
        REALS,
    ),
    Form(
        "profiles",
        folder("{}.csv", ROWS[..., None], lambda a: text(a, lead=[range(64)], head="x,y\n")),
    ),
    Form("two columns", folder("{}.csv", PAIRS.swapaxes(1, 2), text), PAIRS),
    Form(
        "hours",
        folder("{}.npy", PAIRS.reshape(3, 8, 2, 64), npy),
        PAIRS,
        layout={"axes": "frames,frames,channels,pixels"},
    ),
]

TEXTS = [
    *(
        Form(f"separator {ord(s[0])} {len(s)}.txt", text(REALS, s), REALS)
        for s in (",", ", ", ";", "\t", "|", " ", "   ")
    ),
    *(Form(f"decimal comma {ord(s)}.csv", text(REALS, s, cell=comma), REALS) for s in ";\t "),
    *(
        Form(f"{encoding}.csv", text(head="Intensité µW\r\n", end="\r\n", encoding=encoding))
        for encoding in (
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "mac-roman",
            "cp850",
        )
    ),
    Form("cyrillic.csv", text(lead=[TIMES], head=header("Время"), encoding="cp1251"), ROWS, TIMES),
    Form("quoted commas.csv", text(REALS, cell=lambda value: f'"{comma(value)}"'), REALS),
    Form("thousands.csv", text(REALS * 9, ";", cell="{:,}".format), REALS * 9),
    Form("spaced thousands.csv", text(sep=";", cell=lambda n: f"{n:,}".replace(",", "\xa0"))),
    Form("told.csv", text(sep=";", cell="{:,}".format), layout={"decimal": "."}),
    Form("three decimals.csv", text(ROWS / 1000, "\t", cell="{:.3f}".format), ROWS / 1000),
    Form("exponents.dat", text(sep=" ", cell="{:.6E}".format, head="# by savetxt, 2024\n")),
    Form("classic mac.csv", text(end="\r")),
    Form("trailing.csv", text(end=",,\n", foot="\n,,,\n\x1a")),
    Form("blank rows.csv", text(end="\n\n", head="\n")),
    Form(
        "title.csv",
        text(head="sep=,\nRun 7\nExposure,20\n2024,3\n\n" + header(), foot="End of run 7"),
    ),
    Form("padded title.csv", text(head="Gain,3.8" + "," * 62 + "\n" + header())),
    Form("comments.txt", text(sep="\t", head="% 1 2 3\n// x\n", end=" # checked\n#1\t2\n")),
    Form("units and total.csv", text(head=header() + "-," * 63 + "-\n", foot="Mean" + ",1" * 63)),
    Form("wide digits.csv", text(REALS, cell=lambda v: str(v).replace(".", "\uff0e")), REALS),
    Form("numbered header.csv", text(head=header(pixel="{}"))),
    Form("pandas.csv", text(lead=[range(24)], head=header("", pixel="{}"))),
    Form("R.csv", text(lead=[[f'"{n}"' for n in range(24)]], head=header(pixel='"V{}"'))),
    Form("positions.csv", text(head=header(pixel="{}.5"))),
    Form("empty cells.csv", text(MASKED, cell=lambda v: "" if v != v else v), MASKED),
    Form("markers.csv", text(MASKED, cell=lambda v: "#N/A" if v != v else v), MASKED),
    Form("labels.csv", text(lead=[["laser A"] * 24], tail=[["ok"] * 24])),
    Form("housekeeping.csv", text(lead=[BYTES[:, 0]], head=header("temperature"))),
    Form("transposed.csv", text(ROWS.T, lead=[range(64)]), layout=Y),
    Form(
        "side by side.csv",
        text(PAIRS.reshape(24, -1), head=header(pixel="a{}")[:-1] + "," + header(pixel="b{}")),
        PAIRS,
    ),
    Form(
        "channel column.csv",
        text(PAIRS.reshape(48, -1), lead=[[1, 2] * 24], head=header("channel")),
        PAIRS,
    ),
    Form(
        "times on top.csv",
        text(ROWS.T, lead=[range(64)], head=",".join(["t (min)", *map(str, ELAPSED / 60)]) + "\n"),
        ROWS,
        ELAPSED,
        Y,
    ),
    Form("zipped.csv.gz", zipped(text())),
    timed("unix", TIMES),
    timed("milliseconds", TIMES.astype(int) * 1000),
    timed("elapsed", ELAPSED, times=ELAPSED),
    timed("uneven", ELAPSED + BYTES[:, 0] / 16, times=ELAPSED + BYTES[:, 0] / 16),
    timed("minutes", ELAPSED / 60, head=header("Time (min)"), times=ELAPSED),
    timed("unit row", ELAPSED * 1e3, head=header("t") + header("ms", pixel="ADU"), times=ELAPSED),
    timed(
        "commented header", ELAPSED / 60, sep=" ", head=header("# t [min]", sep=" "), times=ELAPSED
    ),
    timed("frame number", range(1, 25), times=None),
    timed("frame and time", range(24), TIMES),
    timed("named frame and time", range(24), TIMES, head=header("Frame #", "Timestamp")),
    timed("one hertz", range(24), time_column=1, times=np.arange(24.0)),
    timed("ignored", TIMES, time_column="none", times=None),
    timed("iso", dates("%Y-%m-%dT%H:%M:%SZ"), head=header("time")),
    timed("iso offset", dates("%Y-%m-%dT%H:%M:%S+01:00", TIMES + 3600)),
    timed("iso spaces", dates("%Y-%m-%d %H:%M:%S.000 UTC"), sep="\t"),
    timed("date and clock", dates("%Y/%m/%d %H:%M:%S"), sep=" "),
    timed("german", dates("%d.%m.%Y"), dates("%H:%M:%S,0"), sep=";"),
    timed("american", dates("%m/%d/%y %I:%M:%S %p")),
    timed("british", dates("%d/%m/%Y %H:%M:%S")),
    timed("matlab", dates("%d-%b-%Y %H:%M:%S")),
    timed(
        "told order",
        dates("%d/%m/%Y %H:%M:%S", TIMES - 864000),
        times=TIMES - 864000,
        date_order="dmy",
    ),
    timed("clock", dates("%H:%M:%S"), times=TIMES[0] % 86400 + ELAPSED),
    timed("lap", dates("%M:%S.0"), times=TIMES[0] % 3600 + ELAPSED),
    timed("serial", TIMES / 86400 + 25569, time_unit="excel"),
    Form("time last.csv", text(tail=[TIMES]), times=TIMES),
]

FORMS = ARRAYS + IMAGES + FOLDERS + TEXTS
