"""MATLAB's objects, where mat-io is installed to open them."""

import sys

import numpy as np
import pytest
from reading import T, U, Y, assert_samples, read

from ros_adaptive_observer.model.errors import InputError
from ros_adaptive_observer.model.loader import load_model
from support import dataset

PENDULUM, ANGLE = load_model("pendulum"), {"outputs.angle.column": "Add2:1"}

pytestmark = pytest.mark.slow


@pytest.fixture(params=["v7", "v7.3"])
def save(request, tmp_path):
    matio = pytest.importorskip("matio")

    def save(**variables):
        matio.save_to_mat(str(tmp_path / "log.mat"), variables, version=request.param)
        return tmp_path / "log.mat"

    return save


def thing(kind, **properties):
    from matio.utils.matclass import MatlabOpaque

    return MatlabOpaque(
        {key: np.array([[v]]) if np.isscalar(v) else v for key, v in properties.items()}, kind
    )


def test_a_table_and_a_timetable(save):
    from pandas import DataFrame

    elapsed = np.round(T * 1000).astype("timedelta64[ms]")
    assert_samples(read(save(run=DataFrame({"t": T, "u": U, "y": Y}), gain=np.ones((1, 1)))))
    assert_samples(read(save(run=DataFrame({"when": np.datetime64("2024-03-04") + elapsed, "u": U, "y": Y}))))
    assert_samples(read(save(drive=DataFrame({"u": U}, elapsed), encoder=DataFrame({"y": Y}, elapsed))))


def test_timeseries_with_even_and_with_listed_times(save):
    even = thing(
        "tsdata.timemetadata", Units=np.array(["seconds"]), Start_=0.0, Increment_=0.01, Length=300.0
    )
    listed = thing("tsdata.timemetadata", Units=np.array(["milliseconds"]), Time_=1000 * T[:, None])
    u = thing("timeseries", TimeInfo=even, Data_=U[:, None])
    assert_samples(read(save(u=u, y=thing("timeseries", TimeInfo=listed, Data_=Y[None, None]))))


def test_another_object_gets_advice(save):
    with pytest.raises(InputError, match=r"Only MATLAB can open data \(a iddata\).*Export plain arrays"):
        read(save(data=thing("iddata", Ts=0.01)))


def test_a_simulink_dataset_holds_the_published_swing():
    pytest.importorskip("matio")
    result = read(dataset("wild/pendulum_simulink_dataset.mat"), ANGLE, PENDULUM)
    published = np.loadtxt(dataset("pendulum_free/train.csv"), delimiter=",", skiprows=1, max_rows=5000)
    assert result.t[14_999] == 14.999
    assert result.values[14_999:19_999, 0] == pytest.approx(published[:, 1], abs=1e-5)


def test_without_mat_io_the_advice_names_it(tmp_path, monkeypatch):
    (tmp_path / "matio.py").write_text("raise ModuleNotFoundError(name='matio')")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    with pytest.raises(InputError, match=r"Simulink\.SimulationData\.Dataset.*Export plain arrays.*mat-io"):
        read(dataset("wild/pendulum_simulink_dataset.mat"), ANGLE, PENDULUM)
