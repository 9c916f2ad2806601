"""Results go to standard output, and everything else to standard error."""

import json
import math
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from datetime import timedelta
from functools import wraps
from typing import Any, TextIO

from expertgen.base.errors import ExpertgenError
from expertgen.base.files import readable

_COLUMNS = 80
_UNKNOWN = "-:--:--"
_results: list[TextIO] = []


def diverted(command: Callable[..., None]) -> Callable[..., None]:
    """`command`, with standard output kept for `show`: a user's expert may print as well."""

    @wraps(command)
    def wrapper(*arguments: Any, **options: Any) -> None:
        _results.append(sys.stdout)
        try:
            with redirect_stdout(sys.stderr):
                command(*arguments, **options)
        except EOFError as error:  # Typer would take it for Ctrl-D.
            raise ExpertgenError(f"a file or a connection ended early: {error}") from error
        finally:
            _results.pop()

    return wrapper


def _printable(text: str) -> str:
    """Names from users' files must not steer the terminal or break a line."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in readable(text))


def say(message: str) -> None:
    print(_printable(message), file=sys.stderr, flush=True)


def _strict(value: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def table(rows: Sequence[Sequence[Any]], left: int = 1) -> str:
    """Aligned columns, the first `left` of them to the left. Nothing is cut off.

    Where the table is too wide for 80 columns, a long first cell gets a line of its own.
    """
    cells = [[_printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    room = _COLUMNS - sum(widths[1:]) - 2 * len(widths[1:])
    if len(cells[0][0]) <= room < widths[0] and left == 1:
        widths[0] = max(len(row[0]) for row in cells if len(row[0]) <= room)
        cells = [line for row in cells for line in ([row] if len(row[0]) <= room else [row[:1], ["", *row[1:]]])]
    return "\n".join(
        "  ".join(cell.ljust(widths[i]) if i < left else cell.rjust(widths[i]) for i, cell in enumerate(row)).rstrip()
        for row in cells
    )


def wrapped(sentences: str) -> str:
    return textwrap.fill(_printable(sentences), _COLUMNS, break_long_words=False, break_on_hyphens=False)


def show(result: dict[str, Any], as_json: bool, text: str) -> None:
    print(json.dumps(_strict(result)) if as_json else readable(text), file=_results[-1])


def _time_left(seconds: float, advanced: float, remaining: float) -> timedelta | None:
    """At the mean pace so far. Time in which nothing finishes counts too, so a long run raises the estimate."""
    too_early = advanced <= 0.001 * remaining  # The time so far is mostly start-up, such as compiling.
    return None if too_early else timedelta(seconds=round(seconds * remaining / advanced))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float, float], None]]:
    """A bar with the time left on a terminal; in a log, a line every half minute."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = progress.TextColumn(title), progress.BarColumn(20), progress.TaskProgressColumn()
    clocks = (
        progress.TextColumn("elapsed:"),
        progress.TimeElapsedColumn(),
        progress.TextColumn(" left: [progress.remaining]{task.fields[left]}"),
    )
    bar = progress.Progress(*columns, *clocks, console=console, disable=not console.is_terminal, redirect_stdout=False)
    task, last_line = bar.add_task(title, total=None, left=_UNKNOWN), time.monotonic()
    began, resumed_at = last_line, 0.0

    def update(done: float, total: float) -> None:
        nonlocal last_line, began, resumed_at
        now = time.monotonic()
        if bar.tasks[0].total is None:
            began, resumed_at = now, done
            bar.reset(task, total=total, completed=done)  # type: ignore[arg-type]
        left = _time_left(now - began, done - resumed_at, max(total - done, 0))
        bar.update(task, completed=done, total=total, left=_UNKNOWN if left is None else left)
        if bar.disable and now - last_line > 30:
            last_line = now
            say(f"{title}: {done / total:.0%}" + (f", about {left} left" if left else ""))

    if bar.disable:
        yield update
        return
    with bar:
        yield update
        bar.update(task, total=1, completed=1, left=timedelta())
