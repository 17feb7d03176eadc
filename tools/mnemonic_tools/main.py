"""The entry point: registers the verbs, and turns what goes wrong into a message and an exit status."""

import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer

from mnemonic_store import Error, StoreWarning, UsageError
from mnemonic_store._base.urls import without_secrets

from .backtest import backtest
from .backup import backup
from .changes.command import changes
from .check import check
from .common.argument_checks import with_local_paths
from .common.help import Command, Group
from .common.signals import Interrupted, interrupt, on_stop_signals
from .common.terminal import say, warn
from .compact import compact
from .demo import demo
from .erase import erase
from .explain import explain
from .export import export
from .generate.command import app as generate
from .inspect.command import inspect
from .maps import maps
from .preview import preview
from .query import query
from .replay.command import replay
from .reset import reset
from .run.command import run
from .show.command import show
from .trace import trace

FAULT, WRONG_USAGE = 1, 2


class _Verbs(Group):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            if isinstance(message := getattr(error, "message", None), str):  # Typer's, which repeats the arguments
                vars(error)["message"] = without_secrets(message)
            raise


app = typer.Typer(
    cls=_Verbs,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for verb in (
    demo,
    preview,
    maps,
    run,
    changes,
    query,
    trace,
    backtest,
    export,
    explain,
    show,
    replay,
    inspect,
    check,
    compact,
    reset,
    erase,
    backup,
):
    app.command(cls=Command)(with_local_paths(verb))
app.add_typer(generate, name="generate")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"mnemonic-store {version('mnemonic-store')}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Standing graph-pattern queries over an edge stream whose window is larger than memory."""


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    # Both are read on import, which is why the verbs import Arrow and numpy late. Arrow's own allocator and a thread
    # for each core in OpenBLAS would reserve memory that counts against the budget.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(20_000)  # by default, the collector passes over the imported modules again and again
    with warnings.catch_warnings(), on_stop_signals(interrupt):
        warnings.simplefilter("always", StoreWarning)
        warnings.showwarning = lambda message, *_, **__: warn(message)
        try:
            _dispatch(arguments)
        except Interrupted as stop:
            _fail(f"stopped by {signal.Signals(stop.number).name}", stop.status, heading="")
        except UsageError as error:
            _fail(error, WRONG_USAGE)
        except Error as error:
            _fail(error, FAULT)
        except MemoryError:
            _fail("out of memory: set --memory below what this process may use, or let it use more", FAULT)
        except BrokenPipeError:
            _abandon_output()
            sys.exit(FAULT)
        except OSError as error:
            _abandon_output()
            _fail(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or error, FAULT)
    sys.exit(0)


def _dispatch(arguments: Sequence[str] | None) -> None:
    try:
        app(arguments, prog_name="mnemonic-store")
    finally:
        sys.stdout.flush()  # here a failure can still be told in plain words


def _abandon_output() -> None:
    """Python flushes standard output once more as it exits, and would print a second failure."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: object, status: int, heading: str = "error: ") -> NoReturn:
    say(f"{heading}{message}")
    sys.exit(status)
