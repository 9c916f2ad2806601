"""Arguments and printing. A command imports what it needs when it runs, so that `--help` is quick."""

import logging
import os
import sys
from typing import Any

import typer
import typer.core

from expertgen.base.errors import ExpertgenError, InputError
from expertgen.base.version import __version__
from expertgen.cli import data, learning, problems, research
from expertgen.cli.options import expanded
from expertgen.cli.output import diverted, say

app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})


@app.callback(invoke_without_command=True)
def _root(context: typer.Context, version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    """Strong branching labels, datasets and students for learning to branch."""
    if version or context.invoked_subcommand is None:
        print(f"expertgen {__version__}" if version else context.get_help())
        raise typer.Exit


class _Command(typer.core.TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        """An argument's name says what it takes, so its Python type is not shown."""
        parameters: list[Any] = super().get_params(ctx)
        for parameter in parameters:
            if isinstance(parameter, typer.core.TyperArgument):
                vars(parameter)["display_type_rich"] = lambda ctx: None
        return parameters


for _command in (
    learning.demo,
    problems.instances,
    problems.prepare,
    problems.solve,
    data.generate,
    data.inspect,
    data.relabel,
    data.merge,
    data.export,
    learning.train,
    learning.improve,
    learning.dagger,
    learning.score,
    research.evaluate,
    research.reproduce,
    research.tune,
    problems.doctor,
    problems.list_names,
):
    # Given a short help, Typer wraps it and does not cut it off.
    app.command(_command.__name__.removesuffix("_names"), short_help=_command.__doc__, cls=_Command)(
        expanded(diverted(_command))
    )


class _Messages(logging.Handler):
    """Says each thing once."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            say(f"warning: {message}" if record.levelno >= logging.WARNING else message)


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit code: 2 for bad input, 1 for any other failure."""
    logger, handler = logging.getLogger("expertgen"), _Messages()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        code = typer.main.get_command(app).main(arguments, "expertgen", standalone_mode=False)
    except (KeyboardInterrupt, typer.Abort):
        code = 130
    except typer.TyperException as error:
        say(f"error: {error.format_message()}")
        return 2
    except Exception as error:
        if os.environ.get("EXPERTGEN_DEBUG"):
            raise
        expected = isinstance(error, ExpertgenError | OSError)
        say(f"error: {error}" if expected else f"error: {error!r} (set EXPERTGEN_DEBUG=1 for the traceback)")
        return 2 if isinstance(error, InputError) else 1
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
    if code == 130:
        say("interrupted; finished work is kept, and the same command goes on from it")
    return code or 0


def main() -> None:
    # Torch reads this as it loads. Threads that spin while they wait make training on a busy machine 30 times as slow.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    sys.exit(run(sys.argv[1:]))
