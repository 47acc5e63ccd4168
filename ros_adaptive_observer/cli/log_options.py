"""The options that `inspect` and `estimate` share."""

import argparse

from ..logs.options import NO_TIME, TIME_UNITS, ReadOptions

LOG_HELP = (
    "a ROS bag, a PX4 ULog, a MATLAB, NumPy or HDF5 file, a spreadsheet, a table such as CSV, "
    "or a folder of tables"
)


def add_log_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the recording")
    group.add_argument("--namespace", default="", metavar="NS", help="the namespace of relative topics")
    group.add_argument(
        "--time",
        metavar="COLUMN",
        help=f"a table's time column, by name or number; '{NO_TIME}' spaces the rows by sample_rate",
    )
    group.add_argument("--time-unit", choices=TIME_UNITS, help="the unit of that column")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a spreadsheet, where several hold data")


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    return ReadOptions(arguments.namespace, arguments.time, arguments.time_unit, arguments.sheet)
