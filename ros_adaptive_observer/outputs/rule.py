"""The one rule for the files that commands write.

An output replaces only an earlier output of its own kind. It never replaces anything that was read, or that
has been edited by hand.
"""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ..logs.formats import bag_files, table_files
from ..model.errors import InputError
from ..model.loader import locate
from ..model.model import Model
from ..storage.atomic import atomic_write, is_read_only
from .kinds import Kind


@dataclass(frozen=True)
class Output:
    option: str
    path: Path
    kind: Kind

    @property
    def target(self) -> Path:
        """The file that the path leads to."""
        return Path(os.path.realpath(self.path))

    @property
    def is_stream(self) -> bool:
        """Whether it is a pipe or a device, which is written to and not replaced."""
        return self.path.exists() and not (self.path.is_file() or self.path.is_dir())

    @property
    def replaces_content(self) -> bool:
        return self.target.is_file() and self.target.stat().st_size > 0

    @contextmanager
    def opened(self, binary: bool = False) -> Iterator[IO[Any]]:
        """The file takes its place when the block ends without an error."""
        with atomic_write(self.path, binary) as file:
            yield file
            self.check_what_is_there()  # it may have been edited during a long run

    @contextmanager
    def written(self, content: str | bytes) -> Iterator[None]:
        """Writes at once, so that a full disk shows before any result takes its place."""
        if isinstance(content, str) and self.kind.checksum:
            content = self.kind.checksum.added_to(content)
        with self.opened(isinstance(content, bytes)) as file:
            file.write(content)
            file.flush()
            yield

    def check_what_is_there(self) -> None:
        if self.is_stream or not self.replaces_content:
            return
        objection = self.kind.objection(self.target)
        if not objection and is_read_only(self.target):
            objection = "it is read-only"
        if objection:
            raise InputError(
                f"{self.path}: {self.option} does not replace this file, since {objection}. "
                "Choose another name, or move the file away."
            )


def check_outputs(outputs: Iterable[Output], inputs: Iterable[Path]) -> None:
    """Refuses, before any long work, an output that cannot be written or that breaks the rule."""
    read = [file for file in inputs if file.exists()]
    options: dict[Path, str] = {}
    for output in (output for output in outputs if not output.is_stream):
        path, target = output.path, output.target
        if target.is_dir():
            raise InputError(f"{path}: is a folder. Give {output.option} the name of a file.")
        if target.exists() and any(map(target.samefile, read)):
            raise InputError(f"{path}: {output.option} would overwrite an input. Choose another name.")
        if options.setdefault(target, output.option) != output.option:
            raise InputError(
                f"{path}: given to both {options[target]} and {output.option}. Choose another name."
            )
        try:
            with tempfile.TemporaryFile(dir=target.parent):
                pass
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
        output.check_what_is_there()


def model_files(source: str, model: Model) -> list[Path]:
    """The files that were read for the model which `source` names."""
    return [locate(source), *model.other_files]


def recording_files(path: Path) -> list[Path]:
    """The files that are read for a recording."""
    folder = path.parent if path.name == "metadata.yaml" else path
    if not folder.is_dir():
        return [path]
    return [folder / "metadata.yaml", *(bag_files(folder) or table_files(folder))]
