"""NumPy's files and HDF5."""

import io
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from reading import T, U, Y, assert_samples, read, wired

from ros_adaptive_observer.model.errors import InputError

RECORDS = np.rec.fromarrays([T, U, Y], names="t,u,y")

pytestmark = pytest.mark.slow


class Trap:
    """Unpickling it makes a file."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_an_archive_with_dates_and_much_else_is_read_and_never_unpickled(tmp_path):
    dates = np.datetime64("2024-03-04T10:00") + np.round(1000 * T).astype("timedelta64[ms]")
    others = {"gain": 3.0, "remark": "text", "frames": np.zeros((4, 4, 4)), "none": np.empty(0)}
    trap = np.array([Trap(tmp_path / "sprung")])
    np.savez_compressed(
        tmp_path / "log.npz", settings=trap, when=dates, u=U.astype(">f4"), y=Y[:, None], **others
    )
    result = read(tmp_path / "log.npz")
    assert_samples(result)
    assert "'settings' holds Python objects" in result.notes["arrays"]
    np.save(tmp_path / "log.npy", trap)
    with pytest.raises(InputError, match=r"holds no plain array.*never loaded"):
        read(tmp_path / "log.npy")
    assert not (tmp_path / "sprung").exists()


def test_a_lone_array_of_records_or_of_columns(tmp_path):
    np.save(tmp_path / "log.npy", RECORDS)
    assert_samples(read(tmp_path / "log.npy"))
    np.save(tmp_path / "log.npy", np.column_stack([T, U, Y]))
    assert_samples(read(tmp_path / "log.npy", wired({"column": 2}, {"column": "data[2]"}), time="1"))


def test_hdf5_with_groups_units_and_a_block_of_the_users(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w", userblock_size=1024) as file:
        file["other/time"], file["other/y"] = 5 * T, U
        file.create_dataset("run/time", data=1000 * T, compression="gzip").attrs["units"] = "ms"
        file["run/u"], file["run/y"], file["run/remark"] = U, Y, "text"
        file.create_dataset("camera", (10**4, 10**4, 10**4), "u1", chunks=(1, 10, 10))
    assert_samples(read(tmp_path / "log.h5", wired({}, {"column": "/run/y"})))


def test_hdf5_with_records_reads_no_other_file(tmp_path):
    Y.tofile(tmp_path / "private")
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["log"], file["link"] = RECORDS, h5py.ExternalLink("absent.h5", "/")
        file.create_dataset("outside", Y.shape, float, external=[(str(tmp_path / "private"), 0, Y.nbytes)])
        file.create_dataset("packed", data=Y).attrs["scale_factor"] = 0.1
    result = read(tmp_path / "log.h5")
    assert_samples(result)
    assert "'outside' is stored in other files" in result.notes["arrays"]
    assert "'packed' is packed" in result.notes["arrays"]


def test_a_store_of_pandas_is_named(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.create_group("frame").attrs["pandas_type"] = "frame"
    with pytest.raises(InputError, match=r"an HDF5 store of pandas.*read_hdf"):
        read(tmp_path / "log.h5")


def test_too_many_numbers_are_refused_before_they_are_loaded(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**9,)})
    with zipfile.ZipFile(tmp_path / "log.npz", "w") as archive:
        archive.writestr("t.npy", header.getvalue())
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.create_dataset("t", (10**9,), float, chunks=(1000,))
    for name in ("log.npz", "log.h5"):
        with pytest.raises(InputError, match="over 250,000,000 numbers, the limit"):
            read(tmp_path / name)


def test_a_truncated_file_is_called_so(tmp_path):
    np.savez(tmp_path / "log.npz", t=T, u=U, y=Y)
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["log"] = RECORDS
    for path, name in ((tmp_path / "log.npz", "NumPy"), (tmp_path / "log.h5", "HDF5")):
        path.write_bytes(path.read_bytes()[:-2000])
        with pytest.raises(InputError, match=f"the {name} file is truncated or damaged"):
            read(path)
