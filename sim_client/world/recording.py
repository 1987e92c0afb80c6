"""What a real PU did, in 13 bytes for each try and one for each slot."""

from array import array
from typing import Final

from mypy_extensions import mypyc_attr

RATE_STEPS: Final = 1000  # to a bit/s/Hz
NO_MARGIN: Final = -128  # the source gave no SINR


@mypyc_attr(serializable=True)
class RecordedTry:
    def __init__(
        self,
        *,
        pu_id: int | None = None,
        process: int = 0,
        rate: float = 0.0,
        margin_db: int = NO_MARGIN,
        is_first: bool = False,
        has_failed: bool = False,
        is_dropped: bool = False,
        touches: bool = True,
    ) -> None:
        self.pu_id = pu_id
        self.process = process
        self.rate = rate  # 0 if it is not known
        self.margin_db = margin_db  # by which its SINR could have been lower
        self.is_first = is_first
        self.has_failed = has_failed
        self.is_dropped = is_dropped
        self.touches = touches  # the SU's blocks; else it repeats a try that did


_FIRST: Final = 1
_FAILED: Final = 2
_DROPPED: Final = 4
_TOUCHES: Final = 8


@mypyc_attr(serializable=True)
class Recording:
    def __init__(self) -> None:
        self.allowed = bytearray()  # for each slot, 1 if the SU may use it
        self.has_crcs = True
        self.repeat_gap = 1  # slots from a try to its repeat
        self.told_rate: float | None = None  # which replaces the recorded ones
        self._pu_ids: list[int | None] = []
        self._phone_of: dict[int | None, int] = {}
        self._slots = array("I")
        self._phones = array("I")
        self._processes = bytearray()
        self._rates = array("H")
        self._margins = array("b")
        self._flags = bytearray()

    def __len__(self) -> int:
        """Its tries."""
        return len(self._flags)

    def add(self, slot: int, tried: RecordedTry) -> None:
        """In the order of the slots."""
        if tried.pu_id not in self._phone_of:
            self._phone_of[tried.pu_id] = len(self._pu_ids)
            self._pu_ids.append(tried.pu_id)
        self._slots.append(slot)
        self._phones.append(self._phone_of[tried.pu_id])
        self._processes.append(tried.process)
        self._rates.append(round(RATE_STEPS * tried.rate))
        self._margins.append(tried.margin_db)
        flags = _FIRST if tried.is_first else 0
        flags |= _FAILED if tried.has_failed else 0
        flags |= _DROPPED if tried.is_dropped else 0
        flags |= _TOUCHES if tried.touches else 0
        self._flags.append(flags)

    def slot_of(self, index: int) -> int:
        return self._slots[index]

    def try_at(self, index: int) -> RecordedTry:
        flags = self._flags[index]
        return RecordedTry(
            pu_id=self._pu_ids[self._phones[index]],
            process=self._processes[index],
            rate=self.told_rate or self._rates[index] / RATE_STEPS,
            margin_db=self._margins[index],
            is_first=bool(flags & _FIRST),
            has_failed=bool(flags & _FAILED),
            is_dropped=bool(flags & _DROPPED),
            touches=bool(flags & _TOUCHES),
        )
