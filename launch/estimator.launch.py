"""Starts the estimator beside your own drivers.

`ros2 launch` runs under the system's Python, which cannot import what is only in a virtual environment. So
this file imports nothing of the package, and leaves the work to its executables.
"""

import atexit
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

PACKAGE = "ros_adaptive_observer"


def params_file_for(source: str, context: LaunchContext) -> str:
    """`source` where it is a params file. A model is designed first, into a file that lasts until exit."""
    if Path(source).is_file() and re.search(rb"(?m)^[^#\n]*ros__parameters", Path(source).read_bytes()):
        return source
    folder = tempfile.mkdtemp(prefix="adaptive_observer_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    params, design = str(Path(folder, "params.yaml")), ExecutableInPackage("design", PACKAGE).perform(context)
    done = subprocess.run(
        [design, "-o", params, "--", source], capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        raise RuntimeError(done.stderr.strip().removeprefix("error: "))
    return params


def nodes(context: LaunchContext) -> list[Node]:
    params = params_file_for(LaunchConfiguration("params_file").perform(context), context)
    context.launch_configurations["adaptive_observer_params"] = params  # for a file that includes this one
    parameters: list = [params]
    if LaunchConfiguration("use_sim_time").perform(context):
        parameters.append({"use_sim_time": LaunchConfiguration("use_sim_time")})
    return [
        Node(
            package=PACKAGE,
            executable="estimator",
            name="adaptive_observer",  # so that an argument outranks the file's section for this node
            namespace=LaunchConfiguration("namespace"),
            parameters=parameters,
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="from `design`; a model file is designed first"),
            DeclareLaunchArgument("namespace", default_value="", description="of the node and its topics"),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                description="follow /clock; default: as the params file says",
            ),
            OpaqueFunction(function=nodes),
        ]
    )
