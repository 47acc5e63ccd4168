"""Names a file of a format that is not read, and gives one way to convert it."""

import json
import re
from typing import Any, NamedTuple

from ..model.errors import InputError


class _Format(NamedTuple):
    start: Any
    """A regular expression for the start of the file."""
    name: str
    remedy: str


_UNPACK = "Unpack it, and give the recording that it holds."
_MAVLOGDUMP = (
    "Convert each type of message with pymavlink: mavlogdump.py --format csv --types TYPE LOG > TYPE.csv"
)
_DECODE_CAN = "Decode its frames with the bus's DBC file, as cantools does, and save the signals as CSV."


def with_pandas(reader: str) -> str:
    return f"Convert it in Python: pandas.{reader}.to_csv('log.csv')"


_BINARY = (
    _Format(rb"PAR1[\x00-\x08\x15]", "a Parquet file", with_pandas("read_parquet(FILE)")),
    _Format(rb"ARROW1\0", "an Arrow or Feather file", with_pandas("read_feather(FILE)")),
    _Format(rb"\xa3\x95\x80", "an ArduPilot DataFlash log", _MAVLOGDUMP),
    # Each MAVLink packet follows its time, in microseconds since 1970.
    _Format(rb"\0[\x04-\x0e].{6}[\xfd\xfe]", "a MAVLink telemetry log, such as ArduPilot's", _MAVLOGDUMP),
    _Format(rb"WPILOG", "a WPILib data log (wpilog)", "Open it in AdvantageScope, and export it as CSV."),
    _Format(
        rb"TDS[mh]",
        "a TDMS file",
        "Convert it in Python: nptdms.TdmsFile(FILE).as_dataframe().to_csv('log.csv'). "
        "For waveforms, give as_dataframe time_index=True.",
    ),
    _Format(
        rb"(?:MDF {5}|UnFinMF )\d",
        "an ASAM MDF file",
        "Convert it in Python: asammdf.MDF(FILE).to_dataframe().to_csv('log.csv', index_label='time')",
    ),
    _Format(rb"LOGG.\0", "a BLF log of a CAN bus", _DECODE_CAN),
    _Format(rb"ULogEnc", "an encrypted PX4 ULog", "Decrypt it with PX4's tools and the log's key."),
    _Format(rb"#ROS(?:RECORD|LOG) V1", "a ROS 1 bag of version 1", "Convert it with: rosbag fix OLD NEW"),
    _Format(
        rb"#ROSBAG V2\.0\n.{0,200}encryptor=rosbag/Aes", "an encrypted ROS 1 bag", "Run rosbag decrypt on it."
    ),
    _Format(rb"Octave-1-[LB]", "a binary file of Octave", "Save it again in Octave: save -v7 log.mat"),
    _Format(
        rb"CDF[\x01\x02\x05]",
        "a netCDF file",
        "Convert it in Python: xarray.open_dataset(FILE).to_dataframe().to_csv('log.csv')",
    ),
    _Format(
        rb"\x80[\x02-\x05]",
        "a Python pickle, which is never opened, since it can run code",
        "If you trust it, load it yourself and save its arrays with numpy.savez.",
    ),
    _Format(rb"\xfd7zXZ\0", "an xz archive", _UNPACK),
    _Format(rb"BZh\d1AY&SY", "a bzip2 archive", _UNPACK),
    _Format(rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    _Format(rb"Rar!\x1a", "a RAR archive", _UNPACK),
    _Format(rb".{257}ustar(?:\0|  \0)", "a tar archive", _UNPACK),
    _Format(rb"version https://git-lfs", "a Git LFS pointer, not the data", "Run git lfs pull."),
)
_TEXT = (
    _Format(r"FMT, ?128, ?89, ?FMT", "an ArduPilot DataFlash log, as text", _MAVLOGDUMP),
    _Format(
        r"(?:\([-\d.: ]+\) +)?\w+ +(?:[RT]X [-B] [-E] +)?(?:[0-9A-F]{3}|[0-9A-F]{8})(?:#| +\[\d\d?\])",
        "a candump log of a CAN bus",
        _DECODE_CAN,
    ),
    _Format(r"date [^\n]*\nbase (?:hex|dec) +timestamps", "an ASC log of a CAN bus", _DECODE_CAN),
)
_JSON = _Format(
    None,
    "a JSON file",
    "Save its samples as CSV, with a column per signal. For one flat table, in Python: "
    "pandas.read_json(FILE).to_csv('log.csv')",
)
_JSON_LINES = _Format(None, "a JSON Lines file", with_pandas("read_json(FILE, lines=True)"))
_JSON_START = re.compile(r'(?:\[\s*)*\{\s*"|\[\s*\[|\[\s*-?\d[-+.\deE]*\s*,')


def refuse_other_binary(source: str, head: bytes) -> None:
    """Raises InputError where `head`, the start of a file, is that of a format that is not read."""
    for known in _BINARY:
        if re.match(known.start, head, re.DOTALL):
            raise _refusal(source, known)


def refuse_other_text(source: str, head: str) -> None:
    """Does the same for the start of a text file."""
    text = head.lstrip()
    for known in _TEXT:
        if re.match(known.start, text):
            raise _refusal(source, known)
    if _JSON_START.match(text):
        rest = _after_first_value(text)
        if not rest:
            raise _refusal(source, _JSON)
        if rest.startswith(("{", "[")):
            raise _refusal(source, _JSON_LINES)


def _after_first_value(text: str) -> str:
    """Returns what follows a whole JSON value. That may be a table, with its settings above it as JSON."""
    try:
        return text[json.JSONDecoder().raw_decode(text)[1] :].lstrip(", \t\n")
    except (ValueError, RecursionError):
        return ""


def _refusal(source: str, known: _Format) -> InputError:
    return InputError(f"{source}: this is {known.name}. {known.remedy}")
