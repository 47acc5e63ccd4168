"""Starts a simulated plant and the estimator."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def generate_launch_description() -> LaunchDescription:
    estimator = PythonLaunchDescriptionSource(str(Path(__file__).with_name("estimator.launch.py")))
    clock = {"publish_clock": LaunchConfiguration("use_sim_time"), "speed": LaunchConfiguration("speed")}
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
                "use_sim_time", default_value="false", description="the plant publishes /clock"
            ),
            DeclareLaunchArgument(
                "speed", default_value="1.0", description="times real time, with use_sim_time"
            ),
            IncludeLaunchDescription(
                estimator, launch_arguments=[("params_file", LaunchConfiguration("params_file"))]
            ),
            Node(
                package="ros_adaptive_observer",
                executable="plant_simulator",
                namespace=LaunchConfiguration("namespace"),
                parameters=[
                    LaunchConfiguration("adaptive_observer_params"),
                    {"start_timeout": 60.0, **clock},
                ],
                output="screen",
            ),
        ]
    )
