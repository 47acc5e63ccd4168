"""MCAP files in each layout that the format allows, and with other encodings than ROS 2's."""

import struct
import zlib

import numpy as np
import pytest
from reading import EPOCH, ROWS, assert_samples, read, wired
from rosbags.typesys import Stores, get_typestore

from ros_adaptive_observer.cli import main
from ros_adaptive_observer.logs.bags import mcap
from ros_adaptive_observer.logs.bags.storage import zstd
from ros_adaptive_observer.model.errors import InputError

MAGIC = b"\x89MCAP0\r\n"
STORE = get_typestore(Stores.ROS2_HUMBLE)
FLOAT = "std_msgs/msg/Float64"
WIRING = wired({"topic": "/u"}, {"topic": "/y"})
PROTOBUF = ("foxglove.Pose", "protobuf", b"\n\xc3\x01\xff\xfe", "protobuf")
"""A type's name, its definition's language and text, and its messages' encoding."""
ROS_2 = (FLOAT, "ros2msg", b"float64 data", "cdr")


def sized(content):
    content = content.encode() if isinstance(content, str) else content
    return struct.pack("<I", len(content)) + content


def record(kind, *parts):
    return struct.pack("<BQ", kind, sum(map(len, parts))) + b"".join(parts)


def by_channel(numbers):
    return sized(b"".join(struct.pack("<HQ", *pair) for pair in numbers.items()))


def mcap_bytes(profile="ros2", chunk=0, summary=(), order=None, types=(ROS_2, ROS_2)):
    """/u and /y, and a topic for each further type. `summary` names the parts that the file's summary has."""
    schemas = channels = b""
    for key, (name, language, text, encoding) in enumerate(types, 1):
        schemas += record(3, struct.pack("<H", key), sized(name), sized(language), sized(text))
        topic = sized(["/u", "/y", "/other"][key - 1])
        channels += record(4, struct.pack("<HH", key, key), topic, sized(encoding), sized(""))
    messages = [
        (
            key,
            EPOCH * 10**9 + round(row[0] * 1e9),
            bytes(STORE.serialize_cdr(STORE.types[FLOAT](row[-1 if key > 1 else 1]), FLOAT)),
        )
        for row in ROWS
        for key in range(1, len(types) + 1)
    ]
    messages = order(messages) if order else messages
    content, indexes = MAGIC + record(1, sized(profile), sized("")) + schemas + channels, []
    for start in range(0, len(messages), chunk or len(messages)):
        part = messages[start : start + (chunk or len(messages))]
        plain = b"".join(record(5, struct.pack("<HIQQ", key, 0, t, t), raw) for key, t, raw in part)
        if not chunk:
            content += plain
            continue
        span, packed = (
            struct.pack("<QQ", *(pick(t for _, t, _ in part) for pick in (min, max))),
            zstd.compress(plain),
        )
        sizes = struct.pack("<QI", len(plain), zlib.crc32(plain))
        whole = record(6, span, sizes, sized("zstd"), struct.pack("<Q", len(packed)), packed)
        held = by_channel({key: 0 for key, _, _ in part if "message indexes" in summary})
        indexes.append(
            record(
                8,
                span,
                struct.pack("<QQ", len(content), len(whole)),
                held,
                bytes(8),
                sized("zstd"),
                bytes(16),
            )
        )
        content += whole
    content += record(15, bytes(4))
    counts = by_channel(dict.fromkeys(range(1, len(types) + 1), len(ROWS)))
    statistics = record(11, struct.pack("<QHIIIIQQ", len(messages), 0, 0, 0, 0, len(indexes), 0, 0), counts)
    parts = {"schemas": schemas, "channels": channels, "chunks": b"".join(indexes), "statistics": statistics}
    listed = b"".join(part for name, part in parts.items() if name in summary)
    return content + listed + record(2, struct.pack("<QQI", len(content) if listed else 0, 0, 0)) + MAGIC


def shuffled(messages):
    return [messages[k] for k in np.random.default_rng(0).permutation(len(messages))]


@pytest.fixture
def saved(tmp_path):
    def saved(**options):
        (tmp_path / "run.mcap").write_bytes(mcap_bytes(**options))
        return tmp_path / "run.mcap"

    return saved


WHOLE = {"schemas", "channels", "chunks", "message indexes", "statistics"}
LAYOUTS = {
    "indexed": {"chunk": 50, "summary": WHOLE},
    "no profile": {"chunk": 50, "summary": WHOLE, "profile": ""},
    "no chunks": {"summary": WHOLE},
    "no chunks and no summary": {},
    "no summary": {"chunk": 50},
    **{f"a summary without {part}": {"chunk": 50, "summary": WHOLE - {part}} for part in sorted(WHOLE)},
    "beside protobuf": {"chunk": 50, "summary": WHOLE, "types": (ROS_2, ROS_2, PROTOBUF)},
    "a short name of the type": {"types": [("std_msgs/Float64", *ROS_2[1:])] * 2},
}


@pytest.mark.parametrize("order", [shuffled, sorted], ids=["in no order", "by topic"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_samples_in_order(saved, monkeypatch, layout, order):
    monkeypatch.setattr(mcap, "STRETCH_BYTES", 2000)
    result = read(saved(order=order, **LAYOUTS[layout]), WIRING)
    assert_samples(result)
    assert not result.notes


@pytest.mark.parametrize(
    "kind",
    [
        PROTOBUF,
        ("Pose", "jsonschema", b"{}", "json"),
        ("std_msgs/Float64", "ros1msg", b"float64 data", "ros1"),
    ],
)
def test_another_encoding_is_named(saved, capsys, kind):
    path = saved(profile="", chunk=50, summary=WHOLE, types=(kind, kind))
    assert main(["inspect", str(path)]) == 2
    said = capsys.readouterr().err
    assert f"an MCAP file, but its messages are encoded as '{kind[3]}'" in said and "CSV" in said
    with pytest.raises(InputError, match=f"/other: its messages are encoded as '{kind[3]}'"):
        read(saved(types=(ROS_2, ROS_2, kind)), {**WIRING, "outputs.y.topic": "/other"})


def test_a_changed_byte_in_a_chunk_is_damage(saved):
    path = saved(**LAYOUTS["indexed"])
    content = bytearray(path.read_bytes())
    content[content.index(b"zstd") + 60] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="truncated or damaged"):
        read(path, WIRING)
