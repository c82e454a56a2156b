"""A daemon reads its configuration file once. A reload says so if the file has been edited."""

import logging
from pathlib import Path

log = logging.getLogger(__name__)


class Edits:
    def __init__(self, file: Path | None) -> None:
        self._file = file
        self._at_start = self._stamp()

    def warn(self) -> None:
        if self._stamp() != self._at_start:
            message = "%s was modified after the start, and SIGHUP does not read it; restart for it"
            log.warning(message, self._file)

    def _stamp(self) -> tuple[int, int] | None:
        try:
            status = self._file.stat() if self._file and self._file.is_file() else None
        except OSError:
            return None
        return (status.st_mtime_ns, status.st_size) if status else None
