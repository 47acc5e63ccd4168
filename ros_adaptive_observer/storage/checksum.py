"""A comment with a checksum, by which a command tells its own text from one that was edited by hand."""

import hashlib
import re
from dataclasses import dataclass

_DIGITS = 16


@dataclass(frozen=True)
class Checksum:
    """For one kind of text. It stands on a line of its own, between `opening` and `closing`."""

    subject: str
    opening: str = "# "
    closing: str = ""

    def added_to(self, text: str) -> str:
        """The text with this comment as its last line, in place of any earlier one."""
        body = self._line.sub("", text)
        newline = "\r\n" if "\r\n" in body else "\n"
        if not body.endswith("\n"):
            body += newline
        return f"{body}{self._words}{_digest(body)}{self.closing}{newline}"

    def end_in(self, text: str) -> int | None:
        """Where the comment's line ends; None where the text has no such comment."""
        line = self._line.search(text)
        return line.end() if line else None

    def holds_for(self, text: str) -> bool:
        """Whether the text is as it was written, apart from its line endings."""
        line = self._line.search(text)
        return line is not None and line[1] == _digest(text[: line.start()] + text[line.end() :])

    @property
    def _words(self) -> str:
        return f"{self.opening}Checksum of the {self.subject} as adaptive-observer wrote it: "

    @property
    def _line(self) -> re.Pattern[str]:
        return re.compile(rf"(?m)^{re.escape(self._words)}(\w+){re.escape(self.closing)}(?:\r?\n|\Z)")


MODEL_CHECKSUM = Checksum("model")
DESIGN_CHECKSUM = Checksum("design", "    # ")
ROS_PARAMS_CHECKSUM = Checksum("parameters")
CODE_CHECKSUM = Checksum("code", "/* ", " */")
PACKAGE_SCRIPT_CHECKSUM = Checksum("package")
PACKAGE_XML_CHECKSUM = Checksum("package", "<!-- ", " -->")
URDF_CHECKSUM = Checksum("URDF", "<!-- ", " -->")
REPORT_CHECKSUM = Checksum("report", "<!-- ", " -->")


def _digest(text: str) -> str:
    return hashlib.sha256(text.replace("\r\n", "\n").encode(errors="replace")).hexdigest()[:_DIGITS]
