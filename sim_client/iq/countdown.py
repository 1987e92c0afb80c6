"""Says early in a transfer how long it will take, and how large its recording will grow."""

import shutil
import sys
import time
from pathlib import Path

from rich.filesize import decimal

from sim_client.iq.air import Played

# before these, the link is mostly listening
_AFTER_SLOTS = 1500
_AFTER_BYTES = 1000
_SMALL_BYTES = 100_000
_UNIT_BYTES = 1_000_000  # for a stream, whose size nobody knows


class Countdown:
    """A listener. It goes by the pace so far, since that depends on the channel and the machine."""

    def __init__(self, size: int | None, recording: Path | None) -> None:
        self._size = size
        self._recording = recording
        self._is_due = size is None or size > _SMALL_BYTES
        self._slots = 0
        self._arrived = 0
        self._started = time.monotonic()

    def __call__(self, played: Played) -> None:
        self._slots += 1
        self._arrived += sum(map(len, played.reception.packets.values()))
        if self._is_due and self._slots >= _AFTER_SLOTS and self._arrived >= _AFTER_BYTES:
            self._is_due = False
            print(f"note: {self._text(played.samples.nbytes)}", file=sys.stderr, flush=True)

    def _text(self, slot_bytes: int) -> str:
        scale = (self._size or _UNIT_BYTES) / self._arrived
        seconds = scale * (time.monotonic() - self._started)
        duration = f"{seconds:.0f} seconds" if seconds < 120 else f"{seconds / 60:,.0f} minutes"
        what = decimal(self._size) if self._size else "each MB"
        text = f"at this pace, {what} will take about {duration}"
        if self._recording:
            needed = int(scale * self._slots * slot_bytes)
            text += f", and its recording about {decimal(needed)}"
            if needed > (free := shutil.disk_usage(self._recording.parent).free):
                text += f", but only {decimal(free)} are free"
        return f"{text}. A larger --max-pu-loss is quicker."
