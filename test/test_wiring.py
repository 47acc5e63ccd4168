"""One recording gives one result through the command, Python and the node, with each kind of wiring."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from runs import SPRING, SPRING_TRUTH, designed, simulated, stream, variant, write_table

from ros_adaptive_observer import Estimator, InputError, design_observer, load_model, load_params
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.storage.params_file import params_text

KINDS = {
    "scale": {"inputs.u.scale": 2, "outputs.y.scale": -0.001},
    "offset": {"inputs.u.offset": 3, "outputs.y.offset": -0.4},
    "input delay": {"inputs.u.delay": 0.05},
    "input ahead": {"inputs.u.delay": -0.4},
    "output delay": {"outputs.y.delay": 0.3},
    "long output delay": {"outputs.y.delay": 1.5},
}
ALL_KINDS = KINDS["scale"] | KINDS["offset"] | KINDS["input delay"] | {"outputs.y.delay": 0.02}

pytestmark = pytest.mark.slow


def as_the_driver_gives_it(model, seconds):
    """A run of the spring, with the model's wiring undone."""
    run, margin = simulated(SPRING, seconds + 4), 200
    rows = np.arange(margin, len(run.t) - margin)
    u, y = model.signals.values()
    raw_u = (run.values[rows + round(100 * u.delay), 0] - u.offset) / u.scale
    raw_y = (run.values[rows - round(100 * y.delay), 1] - y.offset) / y.scale
    return SimpleNamespace(t=run.t[: len(rows)], values=np.column_stack([raw_u, raw_y]))


def by_the_command(estimate, model, run):
    Path("model.yaml").write_text(model.text)
    parameters = estimate("model.yaml", write_table("log.csv", model, run))["parameters"].values()
    return np.array([[one["value"], one["std"]] for one in parameters]).T


@pytest.mark.parametrize("kind", KINDS)
def test_python_gives_what_the_command_gives(estimate, kind):
    design = variant(SPRING, KINDS[kind])
    run, estimator = as_the_driver_gives_it(design.model, 16), Estimator(design)
    values, std = by_the_command(estimate, design.model, run)
    last = stream(estimator, run)[-1]
    assert values == pytest.approx(SPRING_TRUTH, rel=0.002)
    assert np.all(np.abs(list(last.parameters.values()) - values) < 2 * std)
    assert set(last.status.values()) == {"converged"} and not estimator.learned.effects


def test_python_scales_a_robots_efforts(estimate):
    arm = load_model("six_joint_arm")
    gains = [10, 12, -8, 9, 2, 3]
    model = edit_model(arm, {"sample_rate": 100, "robot.urdf": arm.mechanics, "robot.effort_scale": gains})
    run, estimator = simulated(model.text, 11), Estimator(design_observer(model))
    run.values[:, 12:] /= gains
    values, std = by_the_command(estimate, model, run)
    last = stream(estimator, run)[-1]
    assert last.parameters["elbow_viscous"] == pytest.approx(3.5, rel=0.03)
    assert np.all(np.abs(list(last.parameters.values()) - values) <= std)


def test_the_node_gives_what_the_command_gives(estimate, graph):
    topics = {
        "inputs.u.topic": "joint_states",
        "inputs.u.field": "effort[axis]",
        "outputs.y.topic": "joint_states",
        "outputs.y.field": "position[axis]",
    }
    design = variant(SPRING, ALL_KINDS | topics)
    run = as_the_driver_gives_it(design.model, 14)
    graph.start("estimator", design)
    driver, parameters = graph.drive(run, "axis"), graph.listen("adaptive_observer/parameters")
    values, std = by_the_command(estimate, design.model, run)
    graph.converged()
    graph.until(lambda: driver.poll() is not None)
    assert values == pytest.approx(SPRING_TRUTH, rel=0.002)
    assert np.all(np.abs(parameters[-1].position - values) < 3 * std)


def with_sections(path, *sections):
    """A params file whose design is under /**, and in which each section sets another scale."""
    text = params_text(designed(SPRING)).replace("# outputs.y.scale: 1.0", "outputs.y.scale: 0.5")
    for scale, name in enumerate(sections, 2):
        text += f"{name}:\n  ros__parameters:\n    outputs.y.scale: {scale}.0\n"
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    ("sections", "namespace", "scale"),
    [
        (["adaptive_observer"], "", 2),
        (["/adaptive_observer"], "", 2),
        (["/**/adaptive_observer"], "", 2),
        (["/*", "adaptive_observer"], "", 3),
        (["adaptive_observer", "/*"], "", 3),
        (["other_node"], "", 0.5),
        (["adaptive_observer"], "left", 0.5),
        (["/left/adaptive_observer", "/right/adaptive_observer"], "/left", 2),
        (["/*/adaptive_observer", "/right/**"], "left", 2),
        (["/left/adaptive_observer"], "/", 0.5),
    ],
)
def test_load_params_takes_the_sections_that_rclpy_gives_the_node(graph, sections, namespace, scale):
    from graph import rclpy

    path = with_sections(graph.folder / "params.yaml", *sections)
    node = rclpy.create_node(
        "adaptive_observer",
        namespace=namespace,
        context=graph.context,
        cli_args=["--ros-args", "--params-file", str(path)],
        automatically_declare_parameters_from_overrides=True,
    )
    given = node.get_parameter("outputs.y.scale").value
    node.destroy_node()
    assert load_params(path, namespace).model.outputs["y"].scale == given == scale


def test_wiring_for_a_namespace_is_not_passed_over(estimate):
    path = with_sections(Path("params.yaml"), "/left/adaptive_observer")
    with pytest.raises(InputError, match=r"'/left/adaptive_observer' sets wiring.*--namespace"):
        load_params(path)
    run = simulated(SPRING, 10)
    run.values[:, 1] /= 2
    summary = estimate(path, write_table("log.csv", designed(SPRING).model, run), "--namespace", "left")
    assert summary["parameters"]["mass"]["value"] == pytest.approx(2, rel=0.002)
