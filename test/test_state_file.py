import zipfile
from pathlib import Path

import numpy as np
import pytest
from runs import SPRING, SPRING_TRUTH, designed, estimated, simulated, variant

from ros_adaptive_observer import Estimator, InputError, load_params
from ros_adaptive_observer.storage.state_file import load_state, save_state

RELEASED = Path(__file__).with_name("released")


@pytest.fixture(scope="module")
def taught():
    return estimated(variant(SPRING, {"learning.stack_size": 3}), simulated(SPRING, 60)).estimator


@pytest.fixture
def path(tmp_path, taught):
    save_state(tmp_path / "state", taught)
    return tmp_path / "state"


def test_a_restart_goes_on_where_it_stopped(path, taught):
    estimator = Estimator(variant(SPRING, {"learning.stack_size": 3, "outputs.y.topic": "rewired"}))
    load_state(path, estimator)
    np.testing.assert_array_equal(estimator.belief.values, taught.belief.values)
    assert estimator.belief.std == pytest.approx(taught.belief.std, rel=0.02)
    assert estimator.belief.status == taught.belief.status
    run = simulated(SPRING, 60, seed=1)
    for trace in (*estimator.process(run.t, run.values), *estimator.finish()):
        assert np.all(np.abs(trace.belief.values - SPRING_TRUTH) < 4 * taught.belief.std)
    assert np.all(estimator.belief.std < 0.85 * taught.belief.std)


def test_a_plant_that_changed_while_the_node_was_off_is_noticed(path, taught):
    estimator, run = Estimator(taught.design), simulated(SPRING, 16, {"simulation.parameters.mass": 3})
    load_state(path, estimator)
    list(estimator.process(run.t, run.values))
    assert len(estimator.belief.changes) == 1
    assert estimator.belief.values == pytest.approx([3, 10, 1.5], rel=0.005)


def test_another_model_is_refused(path):
    with pytest.raises(InputError, match="another model"):
        load_state(path, Estimator(designed(SPRING)))


def test_no_damage_passes_for_a_whole_file(path, taught):
    whole, estimator, random = path.read_bytes(), Estimator(taught.design), np.random.default_rng(0)
    for place in random.integers(len(whole), size=60):
        flipped = bytearray(whole)
        flipped[place] ^= 0xFF
        for content in (whole[:place], flipped):
            path.write_bytes(content)
            estimator.reset_learning()
            try:
                load_state(path, estimator)
            except InputError as error:
                assert str(path) in str(error)
                assert estimator.belief.windows == 0
            else:  # the byte was one that zip does not use
                assert content is flipped
                assert estimator.belief.std == pytest.approx(taught.belief.std, rel=0.02)


@pytest.mark.parametrize(
    ("change", "says"),
    [
        ({"format_version": [2.0]}, "later release"),
        ({"values": np.array([{}], object)}, "damaged"),
        ({"window0.rows": np.zeros((5, 7))}, "damaged"),
        ({"values": np.full(3, np.nan)}, "not finite"),
    ],
)
def test_a_wrong_member_is_refused(path, taught, change, says):
    arrays = {**np.load(path), **change}
    with path.open("wb") as file:
        np.savez(file, **arrays)
    assert zipfile.is_zipfile(path)
    with pytest.raises(InputError, match=says):
        load_state(path, Estimator(taught.design))


def test_files_of_format_1_still_open():
    estimator = Estimator(load_params(RELEASED / "spring_v1.params.yaml"))
    load_state(RELEASED / "spring_v1.state", estimator)
    assert estimator.design.certified
    assert estimator.belief.values == pytest.approx(SPRING_TRUTH, rel=0.002)
    assert (estimator.belief.windows, estimator.belief.status) == (5, ("converged",) * 3)
