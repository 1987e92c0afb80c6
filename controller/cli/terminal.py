"""Progress bars, and tables that read well in a terminal and paste into the manual."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table


def print_table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(*titles, box=box.MARKDOWN)
    for row in rows:
        table.add_row(*row)
    Console(width=200, markup=False, emoji=False).print(table)


def progress_bar(shown: bool = True) -> Progress:
    """On standard error. In a pipe it leaves nothing, so that an error is one line."""
    console = Console(stderr=True)
    return Progress(console=console, disable=not (shown and console.is_terminal))


@contextmanager
def reading_bar() -> Iterator[Callable[[int, int], None]]:
    """Tell it how many bytes were read, and of how many."""
    with progress_bar() as bar:
        task = bar.add_task("reading", total=None)
        yield lambda done, size: bar.update(task, completed=done, total=size)
