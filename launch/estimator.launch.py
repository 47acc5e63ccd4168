"""Starts the estimator beside your own drivers."""

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from ros_adaptive_observer.cli.launching import params_file_for


def nodes(context: LaunchContext) -> list[Node]:
    params = params_file_for(LaunchConfiguration("params_file").perform(context))
    return [
        Node(
            package="ros_adaptive_observer",
            executable="estimator",
            namespace=LaunchConfiguration("namespace"),
            parameters=[params, {"use_sim_time": LaunchConfiguration("use_sim_time")}],
            output="screen",
        )
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", description="from `design`; a model file is designed first"),
            DeclareLaunchArgument("namespace", default_value="", description="of the node and its topics"),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="follow /clock"),
            OpaqueFunction(function=nodes),
        ]
    )
