"""The launch files, through launch_pytest. The other node tests run the same scenarios on plain processes."""

import os

import pytest
from graph import DOMAIN
from runs import designed, distance

from support import ROOT

actions = pytest.importorskip("launch.actions", reason="the ROS 2 launch tools are not installed")
launch_pytest = pytest.importorskip("launch_pytest")
if "ros_adaptive_observer" not in pytest.importorskip("ament_index_python").get_packages_with_prefixes():
    pytest.skip("the package is not built and sourced", allow_module_level=True)

from launch import LaunchDescription  # noqa: E402
from launch.launch_description_sources import PythonLaunchDescriptionSource  # noqa: E402


def including(name, **arguments):
    source = PythonLaunchDescriptionSource(str(ROOT / "launch" / name))
    return LaunchDescription(
        [
            actions.SetEnvironmentVariable("ROS_DOMAIN_ID", str(DOMAIN)),
            actions.IncludeLaunchDescription(source, launch_arguments=arguments.items()),
            launch_pytest.actions.ReadyToTest(),
        ]
    )


@launch_pytest.fixture
def simulation(graph):
    return including("simulation.launch.py", namespace=graph.namespace)


@launch_pytest.fixture
def estimator(graph):
    params = os.fspath(graph.params(designed("two_state")))
    return including(
        "estimator.launch.py", namespace=graph.namespace, params_file=params, use_sim_time="true"
    )


@pytest.mark.launch(fixture=simulation)
def test_the_simulation_converges(graph):
    assert distance(graph.converged()) < 0.01


@pytest.mark.launch(fixture=estimator)
def test_the_estimator_takes_its_arguments(graph):
    assert "use_sim_time is set" in graph.status("timing", says="/clock").message
