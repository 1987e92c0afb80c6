"""Opens a cell's log or a trace's folder, as a stream of slots."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from controller.core.errors import MalformedError
from controller.core.settings import MAX_LANES, MAX_RATE
from controller.survey import srslog
from controller.survey.clock import FRAMES, in_slots
from controller.survey.enb import EnbReader
from controller.survey.gnb import GnbReader
from controller.survey.heard import silenced_files, slots_heard
from controller.survey.packets import with_fates
from controller.survey.records import ALL_BLOCKS, MOST_BLOCKS, Event, Reader, Slot, Source
from controller.survey.sniffer import UPLINK_ROW, SnifferReader
from controller.trace.reading import size_of
from controller.wire.text_file import read_lines

Progress = Callable[[int, int], None]  # is told the bytes that were read, and how many there are

WANTED = (
    "give a trace's folder; the log of srsRAN Project's gNB, with phy_level and mac_level at info; "
    "that of srsRAN 4G's eNB, with the same two at info; or NR-Scope's table of grants"
)
_READERS: tuple[type[Reader], ...] = (SnifferReader, GnbReader, EnbReader)
_FIRST_LINES = 1000  # among which one must look like srsRAN's
_MOST_TORN = 0.05  # of the lines that tell of a transmission
_FEW_TORN = 2


def blocks_of(text: str | None) -> range:
    """
    >>> blocks_of("2:12")
    range(2, 12)
    """
    if text is None:
        return ALL_BLOCKS
    found = re.fullmatch(r"\s*([0-9]{1,3}):([0-9]{1,3})\s*", text)
    if found is None or not int(found[1]) < int(found[2]) <= MOST_BLOCKS:
        raise MalformedError(
            f"--prbs takes the first block and the first beyond, up to {MOST_BLOCKS}, such as 2:12"
        )
    return range(int(found[1]), int(found[2]))


def open_source(
    path: Path, blocks: range, link: str | None, on_progress: Progress
) -> tuple[Source, Iterator[Slot]]:
    if path.is_dir():
        if blocks != ALL_BLOCKS:
            raise MalformedError("a trace knows no resource blocks; leave out --prbs")
        source = Source("a silenced link's trace", processes=None, has_crcs=False)
        return source, with_fates(_of_trace(path, link, source, on_progress), source, blocks)
    size = path.stat().st_size
    lines = read_lines(path, WANTED, lambda done: on_progress(done, size))
    with _naming(path):
        first, reader = _recognise(lines)

    def slots() -> Iterator[Slot]:
        with _naming(path):
            yield from in_slots(_events(chain([first], lines), reader), reader)

    return reader.source, with_fates(slots(), reader.source, blocks)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except MalformedError as error:
        raise MalformedError(f"{path}: {error}") from None


def _of_trace(folder: Path, link: str | None, source: Source, tell: Progress) -> Iterator[Slot]:
    files = silenced_files(folder, link)
    size = size_of(files)
    done = 0

    def advance(more: int) -> None:
        nonlocal done
        done += more
        tell(done, size)

    return slots_heard(files, source, advance)


def _recognise(lines: Iterator[str]) -> tuple[str, Reader]:
    """The first line that only one of the programs would write, and that program's reader."""
    is_srsran = False
    for number, line in enumerate(lines):
        for kind in _READERS:
            if kind.knows(line):
                return line, kind()
        if UPLINK_ROW.search(line):
            raise MalformedError(
                f"line {number + 1} is a row of NR-Scope's, but no header is above it"
            )
        is_srsran = is_srsran or srslog.LINE.search(line) is not None
        if number >= _FIRST_LINES and not is_srsran:
            break
    raise MalformedError(f"it tells of no uplink transmission; {WANTED}")


def _events(lines: Iterator[str], reader: Reader) -> Iterator[Event]:
    source = reader.source
    read = 0
    has_tries = False
    for line in lines:
        try:
            event = reader.read(line)
            if event is not None:
                _check(event)
        except MalformedError:
            raise
        except (KeyError, ValueError):
            source.torn_lines += 1
            if source.torn_lines > _FEW_TORN + _MOST_TORN * read:
                raise MalformedError(
                    f"too many lines cannot be read, such as {line[:200]!a}"
                ) from None
            continue
        if event is not None:
            read += 1
            has_tries = has_tries or event.kind == "try"
            yield event
    if not has_tries:
        raise MalformedError(f"it tells of no uplink data; {WANTED}")


def _check(event: Event) -> None:
    is_timed = 0 <= event.time < 1e11 and 0 <= event.frame < FRAMES and event.index >= 0
    is_placed = all(span.start >= 0 and span.stop <= MOST_BLOCKS for span in event.blocks)
    is_granted = 0 <= event.process < MAX_LANES and 0 <= event.delay <= MAX_LANES
    is_named = event.pu_id is None or 0 <= event.pu_id <= 0xFFFF
    if not (is_timed and is_placed and is_granted and is_named and 0 <= event.rate <= MAX_RATE):
        raise ValueError("a value is out of range")
