"""Starts a simulated plant and the estimator."""

from pathlib import Path

import yaml
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def values_of(name: str, section: object) -> list[object]:
    """What a params file, or a part of it, gives for this parameter to any node."""
    if not isinstance(section, dict):
        return []
    if name in section:
        return [section[name]]
    return [value for part in section.values() for value in values_of(name, part)]


def simulator(context: LaunchContext) -> list[Node]:
    params = LaunchConfiguration("adaptive_observer_params").perform(context)
    content = yaml.safe_load(Path(params).read_bytes())
    overrides: dict[str, object] = {}
    if not values_of("start_timeout", content):
        overrides["start_timeout"] = 60.0
    if LaunchConfiguration("use_sim_time").perform(context):
        overrides["publish_clock"] = LaunchConfiguration("use_sim_time")
        overrides["use_sim_time"] = False  # it makes the time, whatever the file says to all nodes
    elif True in values_of("use_sim_time", content):
        overrides["publish_clock"] = True
    if LaunchConfiguration("speed").perform(context):
        overrides["speed"] = LaunchConfiguration("speed")
    return [
        Node(
            package="ros_adaptive_observer",
            executable="plant_simulator",
            name="plant_simulator",
            namespace=LaunchConfiguration("namespace"),
            parameters=[params, overrides],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    estimator = PythonLaunchDescriptionSource(str(Path(__file__).with_name("estimator.launch.py")))
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "params_file",
                default_value="two_state",
                description="from `design`; a model file or a bundled model's name is designed first",
            ),
            DeclareLaunchArgument(
                "namespace", default_value="", description="of both nodes and their topics"
            ),
            DeclareLaunchArgument(
                "use_sim_time",
                default_value="",
                description="the plant publishes /clock; default: as the params file says",
            ),
            DeclareLaunchArgument(
                "speed",
                default_value="",
                description="times real time, with use_sim_time; default: as the params file says",
            ),
            IncludeLaunchDescription(
                estimator, launch_arguments=[("params_file", LaunchConfiguration("params_file"))]
            ),
            OpaqueFunction(function=simulator),
        ]
    )
