"""PX4 logs: instances, damage and size, on files made here, and one from a real flight controller."""

import struct

import numpy as np
import pytest
from reading import ROWS, T, assert_samples, estimate, read, wired

from ros_adaptive_observer.model.errors import InputError
from support import dataset

WIRING = wired({"topic": "gyro/1", "field": "xyz[1]"}, {"topic": "attitude", "field": "q.roll"})
FORMATS = ("gyro:uint64_t timestamp;float[3] xyz;char[2] unit;", "attitude:uint64_t timestamp;double[4] q;")


def message(kind, content):
    return struct.pack("<H", len(content)) + kind + content


def ulog(formats=FORMATS):
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8), *(message(b"F", text.encode()) for text in formats)]
    for key, (instance, name) in enumerate([(0, b"gyro"), (1, b"gyro"), (0, b"attitude")]):
        parts.append(message(b"A", struct.pack("<BH", instance, key) + name))
    for t, u, y in ROWS:
        boot = round(1e6 * (7 + t))
        parts += [
            message(b"D", struct.pack("<HQ3f2s", key, boot, 9, x, 9, b"dp")) for key, x in enumerate((9, u))
        ]
        parts.append(message(b"D", struct.pack("<HQ4d", 2, boot, np.cos(y / 2), np.sin(y / 2), 0, 0)))
    return b"".join(parts)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "flight").write_bytes(ulog())
    return tmp_path / "flight"


def test_topics_instances_and_quaternions(log):
    result = read(log, WIRING)
    assert_samples(result)
    assert result.t[0] == 7 and not result.notes
    assert set(read(log, {**WIRING, "inputs.u.topic": "/gyro/0"}).values[:, 0]) == {9}


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("topic", "gyro/2", "no topic 'gyro/2'. The nearest are: 'gyro"),
        ("field", "xzy[1]", r"nearest columns are: 'xyz\[1\]'"),
    ],
)
def test_wrong_wiring_is_named(log, key, value, words):
    with pytest.raises(InputError, match=words):
        read(log, {**WIRING, f"inputs.u.{key}": value})


def test_a_truncated_log_gives_what_is_whole(log):
    log.write_bytes(ulog()[: -100 * 99 - 98])  # 99 bytes a step
    result = read(log, WIRING)
    assert_samples(result, T < 1.985)
    assert "ends within a message" in result.notes["incomplete"]


@pytest.mark.slow
@pytest.mark.parametrize("size", [9, 17, 40, 130])
def test_a_log_that_ends_before_its_data_is_refused(log, size):
    log.write_bytes(ulog()[:size])
    with pytest.raises(InputError, match="truncated or damaged"):
        read(log, WIRING)


def test_a_log_past_the_limits_is_refused(log):
    nested = ("gyro:uint64_t timestamp;a[9000] x;", "a:b[9000] x;", "b:float[9000] x;", FORMATS[1])
    log.write_bytes(ulog(nested))
    with pytest.raises(InputError, match="beyond the limits for a ULog"):
        read(log, WIRING)
    with log.open("wb") as file:
        file.write(ulog())
        file.truncate(2_000_000_001)
    with pytest.raises(InputError, match="beyond the limits for a ULog"):
        read(log, WIRING)


@pytest.mark.slow
def test_a_real_roll_rate_follows_its_gyro_in_the_log_and_in_its_folder_of_tables(tmp_path):
    from pyulog.ulog2csv import convert_ulog2csv

    path, model = dataset("wild/px4_sample.ulg"), tmp_path / "rate.yaml"
    model.write_text(
        "sample_rate: 250\nstates: {rate: {range: [-5, 5]}}\ndynamics: {rate: a*(gain*gyro - rate)}\n"
        "parameters: {gain: {range: [0.2, 5]}, a: {range: [5, 500]}}\n"
        "inputs: {gyro: {range: [-5, 5], topic: sensor_combined, field: 'gyro_rad[0]'}}\n"
        "outputs: {y: {equation: rate, topic: vehicle_attitude, field: rollspeed}}\n"
    )
    values = estimate(tmp_path, model, path)[1]
    assert values[0] == pytest.approx(1, rel=0.02)
    (tmp_path / "tables").mkdir()
    convert_ulog2csv(str(path), "sensor_combined,vehicle_attitude", str(tmp_path / "tables"), ",", None, None)
    assert estimate(tmp_path, model, tmp_path / "tables")[1] == pytest.approx(values, rel=1e-3)
