"""Finds the definition of a bag's messages: in the bag, in a ROS workspace, or among the standard ones."""

import os
import re
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from rosbags.interfaces import MessageDefinition, MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

Decoder = Callable[[bytes], Any]
NO_DEFINITION = MessageDefinition(MessageDefinitionFormat.NONE, "")
_LANGUAGES = {
    "ros2msg": MessageDefinitionFormat.MSG,
    "ros2idl": MessageDefinitionFormat.IDL,
    "omgidl": MessageDefinitionFormat.IDL,
}
_TIME_TYPES = ("builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration")


class UnknownType(Exception):
    """The message says why a type cannot be decoded, and what to do."""


def definition_of(language: str, text: str) -> MessageDefinition:
    """Returns the definition that a rosbag2 holds for a type, if it is in a language of ROS 2."""
    return MessageDefinition(_LANGUAGES[language], text) if language in _LANGUAGES else NO_DEFINITION


def other_encoding(connection: Any) -> str:
    """Says why the messages of a connection cannot be decoded, if their encoding is the cause."""
    encoding = getattr(connection.ext, "serialization_format", "")  # a ROS 1 bag has only its own
    if encoding in ("cdr", ""):
        return ""
    return (
        f"its messages are encoded as {encoding[:20]!r}, and only ROS 2's CDR is read. "
        "Open it in Foxglove or PlotJuggler, and export the signals as CSV."
    )


def decoder(connection: Any, ros1: bool) -> Decoder:
    name = connection.msgtype
    if reason := other_encoding(connection):
        raise UnknownType(reason)
    try:
        text = connection.msgdef.data
        store = _embedded(name, text, connection.msgdef.format.name == "IDL") if text else _installed(name)
        store.get_msgdef(name)
    except UnknownType:
        raise
    except Exception as error:  # the parsers raise many kinds on a definition that they cannot take
        raise UnknownType(f"the definition of {name} cannot be used ({str(error)[:100]!r}).") from None
    return partial(store.deserialize_ros1 if ros1 else store.deserialize_cdr, typename=name)


@lru_cache(maxsize=256)
def _embedded(name: str, text: str, idl: bool) -> Any:
    """A store of its own, so that one odd type does not spoil the others."""
    store, types = get_typestore(Stores.EMPTY), {}
    for part in filter(str.strip, re.split(r"={80}\nIDL: .*\n", text)) if idl else [text]:
        types.update(get_types_from_idl(part) if idl else get_types_from_msg(part, name))
    for time_type in _TIME_TYPES:  # MCAP's own writer takes these as known
        types.setdefault(time_type, get_types_from_msg("int32 sec\nuint32 nanosec", time_type)[time_type])
    store.register(types)
    return store


def _installed(name: str) -> Any:
    # Recorders after Humble store their definitions, so a standard type without one is Humble's or earlier.
    store, types = get_typestore(Stores.ROS2_HUMBLE), {}
    wanted = [name]
    while wanted:
        needed = wanted.pop()
        if needed in store.fielddefs or needed in types:
            continue
        types.update(get_types_from_msg(_definition_file(needed).read_text(encoding="utf-8"), needed))
        wanted += re.findall(r"'(\w+/msg/\w+)'", repr(types[needed]))
    store.register(types)
    return store


def _definition_file(name: str) -> Path:
    if re.fullmatch(r"\w+/msg/\w+", name):
        for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
            if (file := Path(prefix, "share", f"{name}.msg")).is_file():
                return file
    raise UnknownType(
        f"the bag holds no definition of {name}. Source the workspace that has it, "
        f"or set AMENT_PREFIX_PATH to a folder with share/{name}.msg."
    )
