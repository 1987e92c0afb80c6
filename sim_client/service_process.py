"""A `chaindec serve` of our own, on a free port, which never outlives its `with` block."""

import os
import re
import subprocess
import sys
import threading
from collections.abc import Mapping
from pathlib import Path

from controller import ControllerError


def inherited_environment() -> dict[str, str]:
    """Without the user's own CHAINDEC_* settings, which are meant for their real service."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("CHAINDEC_") or name == "CHAINDEC_PLAIN"
    }


class ServiceProcess:
    def __init__(
        self, *arguments: str, env: Mapping[str, str] | None = None, cwd: Path | None = None
    ) -> None:
        self.log: list[str] = []
        self.process = subprocess.Popen(
            [sys.executable, "-m", "controller", "serve", "--port", "0", *arguments],
            env=inherited_environment() | dict(env or {}),
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._listening = threading.Event()
        self.url = ""
        try:
            self._reader.start()
            self._listening.wait(timeout=60)
            if not self.url:
                cause = "".join(line for line in self.log if " INFO " not in line).strip()
                raise ControllerError(f"the service did not start: {cause.removeprefix('error: ')}")
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(timeout=5)
        except subprocess.TimeoutExpired:
            self.kill()
        self._reader.join(timeout=1)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> "ServiceProcess":
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def _read_log(self) -> None:
        assert self.process.stderr is not None
        with self.process.stderr as lines:
            for line in lines:
                self.log.append(line)
                if match := re.search(r"listening on (http://\S+)", line):
                    self.url = match[1]
                    self._listening.set()
        self._listening.set()
