"""Measures how a device delivers its samples, since what it reports of its buffer says little."""

from controller.radio.frame import FRAME

_SAMPLES = 400 * FRAME  # to judge by


class Delivery:
    """A device that buffers much makes its reader wait long, and then hands over a lump."""

    def __init__(self) -> None:
        self._waits: list[float] = []
        self._samples = 0
        self._began: float | None = None
        self._waited = 0.0  # since the last samples

    def note_read(self, started: float, ended: float, samples: int) -> int | None:
        """Once, when there is enough to tell: the samples in a usual lump."""
        if self._samples >= _SAMPLES:
            return None
        if self._began is None:  # the first wait is for the device to start
            self._began = ended if samples else None
            return None
        self._waited += ended - started
        if samples:
            self._waits.append(self._waited)
            self._waited = 0.0
            self._samples += samples
        if self._samples < _SAMPLES:
            return None
        return round(self._usual_wait() * self._samples / (ended - self._began))

    def _usual_wait(self) -> float:
        """Half of all the waiting is in waits this long or longer. So one stall does not count."""
        left = sum(self._waits) / 2
        for wait in sorted(self._waits):
            left -= wait
            if left <= 0:
                return wait
        return 0.0
