"""An undamaged file of a format that is not read is named, with a way to convert it."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import sqlite3
import struct
import tarfile
import zipfile
from contextlib import closing

import pytest
from reading import EPOCH, ROWS, assert_samples, read, written

from ros_adaptive_observer.model.errors import InputError

RECORDS = [dict(zip("tuy", row, strict=True)) for row in ROWS]


def archive(opened, add):
    content = io.BytesIO()
    with opened(content) as file:
        add(file)
    return content.getvalue()


NAMED = {
    "records": (json.dumps(RECORDS), "a JSON file", "read_json"),
    "indented rows": (json.dumps({"fast": ROWS}, indent=2), "a JSON file", "read_json"),
    "a list of rows": (json.dumps(ROWS, indent=1).encode("utf-16"), "a JSON file", "read_json"),
    "one long line": (json.dumps(RECORDS * 200), "a JSON file", "read_json"),
    "gzipped": (gzip.compress(json.dumps(RECORDS).encode()), "a JSON file", "read_json"),
    "a record per line": ("\n".join(map(json.dumps, RECORDS)), "JSON Lines", "lines=True"),
    "a row per line": ("\n".join(map(json.dumps, ROWS)), "JSON Lines", "lines=True"),
    "parquet": (b"PAR1\x15\x04\x15\x10" + bytes(99), "Parquet", "read_parquet"),
    "dataflash": (b"\xa3\x95\x80\x80\x59FMT\0BBnNZ" + bytes(99), "ArduPilot", "mavlogdump"),
    "dataflash text": ("FMT, 128, 89, FMT, BBnNZ, Type,Length\nIMU, 1, 2, 3\n", "ArduPilot", "mavlogdump"),
    "telemetry": (struct.pack(">Q", EPOCH * 10**6) + b"\xfd\x09" + bytes(99), "ArduPilot", "mavlogdump"),
    "wpilog": (b"WPILOG\0\1" + bytes(99), "wpilog", "AdvantageScope"),
    "tdms": (b"TDSm\x0e\0\0\0" + bytes(99), "TDMS", "nptdms"),
    "mdf": (b"MDF     4.10    " + bytes(99), "MDF", "asammdf"),
    "unfinished mdf": (b"UnFinMF 4.11    " + bytes(99), "MDF", "asammdf"),
    "candump -l": ("(1700000000.000100) can0 1A0#00FF\n" * 9, "candump", "DBC"),
    "candump": ("  can0  18FEF100   [2]  00 FF\n" * 9, "candump", "DBC"),
    "candump -ta": (" (1700000000.000100)  can0  1A0   [2]  00 FF\n" * 9, "candump", "DBC"),
    "pickle": (pickle.dumps(RECORDS), "pickle", "savez"),
    "xz": (lzma.compress(b"t,u,y"), "xz", "Unpack"),
    "bzip2": (bz2.compress(b"t,u,y"), "bzip2", "Unpack"),
    "tar": (
        archive(
            lambda file: tarfile.TarFile(fileobj=file, mode="w"),
            lambda tar: tar.addfile(tarfile.TarInfo("a")),
        ),
        "tar",
        "Unpack",
    ),
    "zip": (
        archive(lambda file: zipfile.ZipFile(file, "w"), lambda file: file.writestr("log.csv", "t,u,y")),
        "ZIP",
        "Unpack",
    ),
}


@pytest.mark.parametrize("case", NAMED)
def test_a_format_is_named_whatever_the_file_is_called(tmp_path, case):
    content, name, remedy = NAMED[case]
    (tmp_path / "log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(InputError) as error:
        read(tmp_path / "log.csv")
    said = str(error.value).partition("log.csv: this is ")[2]
    assert name in said and remedy in said and "damaged" not in said


def test_a_database_that_is_no_bag_is_not_called_damaged(tmp_path):
    with closing(sqlite3.connect(tmp_path / "home.db")) as database:
        database.execute("CREATE TABLE states (state)")
    with pytest.raises(InputError, match="an SQLite database, and no bag"):
        read(tmp_path / "home.db")


@pytest.mark.parametrize(
    "first", ['{"rate": 100}', "[Summary]", "[1, 2] are the gains", "PAR1,PAR2", "MDF export"]
)
def test_a_table_that_only_starts_like_another_format_is_read(tmp_path, first):
    assert_samples(read(written(tmp_path / "log.csv", f"{first}\nt,u,y", "{},{},{}".format)))
