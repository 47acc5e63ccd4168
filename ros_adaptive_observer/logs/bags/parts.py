"""Which files make up a bag.

They say all that is needed themselves. `metadata.yaml` may be absent, or at odds with them, so it serves only
to tell which files belong to the recording, and how many messages there should be.
"""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import yaml

from ...model.errors import InputError
from ..formats import BAGS, ZSTD, bag_files


@dataclass
class Parts:
    files: list[Path]
    counts: Counter[str] = field(default_factory=Counter)
    """The messages that the metadata lists, by topic."""
    notes: dict[str, str] = field(default_factory=dict)


def find_parts(path: Path) -> Parts:
    parts = (_listed(path) or _found(path)) if path.is_dir() else Parts([path])
    for file in parts.files:
        if (journal := Path(f"{file}-wal")).is_file() and journal.stat().st_size:
            parts.notes["journal"] = (
                f"The recorder did not finish, and the last messages, in {journal.name}, are left out. "
                f"To bring them in, run: sqlite3 {file.name} 'PRAGMA wal_checkpoint'"
            )
    return parts


def _listed(folder: Path) -> Parts | None:
    try:
        with (folder / "metadata.yaml").open("rb") as file:
            metadata = yaml.load(file, yaml.BaseLoader)["rosbag2_bagfile_information"]
        names = [PurePosixPath(name).name.removesuffix(ZSTD) for name in metadata["relative_file_paths"]]
        topics = metadata["topics_with_message_count"]
        counts = Counter({topic["topic_metadata"]["name"]: int(topic["message_count"]) for topic in topics})
    except (FileNotFoundError, yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        return None
    files = []
    for name in names:
        files += [file for file in (folder / f"{name}{ZSTD}", folder / name) if file.is_file()][-1:]
    if files and len(files) < len(names):
        absent = sorted(set(names) - {file.name.removesuffix(ZSTD) for file in files})
        raise InputError(
            f"{folder}: metadata.yaml lists {', '.join(absent[:5])}, which the folder lacks. Copy the bag "
            "again or, to read the rest, move metadata.yaml away."
        )
    return Parts(files, counts) if files else None


def _found(folder: Path) -> Parts:
    files = bag_files(folder)
    if not files:
        raise InputError(f"{folder}: this bag has no {', '.join(BAGS)} file. Copy it again.")
    fault = "'s metadata.yaml does not list its files" if (folder / "metadata.yaml").exists() else ""
    note = (
        f"The folder{fault or ' has no metadata.yaml'}, so its {len(files)} bag file(s) are read as one "
        "recording."
    )
    return Parts(files, notes={"parts": note})
