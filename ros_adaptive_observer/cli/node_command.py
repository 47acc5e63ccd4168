"""What the two node commands share."""

import argparse
from importlib import import_module
from importlib.util import find_spec

from ..model.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ros-args",
        nargs=argparse.REMAINDER,
        default=[],
        help="ROS 2 arguments, such as --params-file PARAMS, -p NAME:=VALUE and -r FROM:=TO",
    )


def has_rclpy() -> bool:
    return find_spec("rclpy") is not None


def run(arguments: argparse.Namespace, module: str, name: str) -> int:
    if not has_rclpy():
        raise InputError("a node needs rclpy. Source ROS 2, or install this package with its [ros] extra.")
    from ..nodes.runtime import run_node

    node_type = getattr(import_module(f"..nodes.{module}", __package__), name)
    return run_node(node_type, ["--ros-args", *arguments.ros_args])
