"""The launch files, through launch_pytest. The other node tests run the same scenarios on plain processes."""

import os
import time

import pytest
import yaml
from graph import DOMAIN, seconds
from runs import designed, distance

from support import ROOT

actions = pytest.importorskip("launch.actions", reason="the ROS 2 launch tools are not installed")
rcl = pytest.importorskip("rcl_interfaces.srv")
launch_pytest = pytest.importorskip("launch_pytest")
if "ros_adaptive_observer" not in pytest.importorskip("ament_index_python").get_packages_with_prefixes():
    pytest.skip("the package is not built and sourced", allow_module_level=True)

from launch import LaunchDescription  # noqa: E402
from launch.launch_description_sources import PythonLaunchDescriptionSource  # noqa: E402

pytestmark = pytest.mark.slow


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


def params_with(graph, section, settings):
    path = graph.params(designed("two_state"))
    content = yaml.safe_load(path.read_text())
    content.setdefault(section, {"ros__parameters": {}})["ros__parameters"].update(settings)
    path.write_text(yaml.safe_dump(content, sort_keys=False))
    return os.fspath(path)


@launch_pytest.fixture(params=["/**", "/**/adaptive_observer"])
def estimator_on_the_files_time(graph, request):
    params = params_with(graph, request.param, {"use_sim_time": True})
    return including("estimator.launch.py", namespace=graph.namespace, params_file=params)


@launch_pytest.fixture
def simulation_on_the_files_time(graph):
    params = params_with(graph, "/**", {"use_sim_time": True, "speed": 2.0})
    return including("simulation.launch.py", namespace=graph.namespace, params_file=params)


@launch_pytest.fixture(params=["/**", "/**/adaptive_observer"])
def simulation_on_real_time(graph, request):
    params = params_with(graph, request.param, {"use_sim_time": True})
    return including(
        "simulation.launch.py", namespace=graph.namespace, params_file=params, use_sim_time="false"
    )


def first_stamp(graph):
    states = graph.listen("adaptive_observer/state", qos=10)
    return seconds(graph.until(lambda: states)[0])


@pytest.mark.launch(fixture=estimator_on_the_files_time)
def test_use_sim_time_in_the_params_file_holds(graph):
    assert "use_sim_time is set" in graph.status("timing", says="/clock").message


@pytest.mark.launch(fixture=simulation_on_the_files_time)
def test_the_simulator_publishes_the_clock_that_the_params_file_asks_for(graph):
    assert first_stamp(graph) < 1000
    request = {"kind": rcl.GetParameters, "names": ["speed"]}
    assert graph.call("plant_simulator/get_parameters", **request).values[0].double_value == 2


@pytest.mark.launch(fixture=simulation_on_real_time)
def test_an_argument_overrides_the_params_file(graph):
    assert first_stamp(graph) == pytest.approx(time.time(), abs=1000)


@pytest.mark.launch(fixture=simulation)
def test_the_simulation_converges(graph):
    assert distance(graph.converged()) < 0.01


@pytest.mark.launch(fixture=estimator)
def test_the_estimator_takes_its_arguments(graph):
    assert "use_sim_time is set" in graph.status("timing", says="/clock").message
