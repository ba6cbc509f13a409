"""What all commands share: their errors, remarks and outputs. It loads no numerical library."""

import atexit
import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TextIO

import click

from glcascade.errors import InputError, WorkerError
from glcascade.io.output import atomic, check_writable, format_of, printing
from glcascade.reading import FLAGS

_OLD_SPELLING = ("cascade", "node", "time")  # --node-col is --node


class _Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            with printing():  # --help and --version print as they are parsed
                return super().parse_args(ctx, args)
        except InputError as error:
            raise click.ClickException(str(error)) from None


class Commands(_Command, click.Group):
    command_class = _Command

    def main(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return super().main(*args, **kwargs)
        finally:
            _drop_unwritten(sys.stdout)
            _drop_unwritten(sys.stderr)

    def invoke(self, ctx: click.Context) -> Any:
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # unwind, so that drafts are removed
        gc.set_threshold(200_000)  # importing numba and pandas would trigger hundreds of collections
        atexit.register(gc.freeze)  # and the last one would walk all their objects
        try:
            with warnings.catch_warnings():
                say_once = cache(lambda text: say(f"Warning: {text}"))
                warnings.showwarning = lambda message, *_, **__: say_once(str(message))
                return super().invoke(ctx)
        except (InputError, WorkerError) as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            advice = "try --model fading, --candidates, --window or --method sparse-mle"
            raise click.ClickException(f"out of memory; {advice}") from None


table_output = click.option(
    "-o", "--output", default="-", metavar="FILE", help=".csv or .tsv. Default: standard output."
)


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    for name, described in reversed(FLAGS.items()):
        flag = f"--{name.replace('_', '-')}"
        spellings = [f"{flag}/--no-{name}" if name == "header" else flag, *[f"{flag}-col"] * (name in _OLD_SPELLING)]
        command = click.option(*spellings, type=float if name == "gap" else None, default=None, **described)(command)
    return command


def write_each(*outputs: tuple[str | None, Callable[[str], object]]) -> None:
    """Each is a path, if one was given, and its writer. A failure to write one does not cost the others."""
    failures = []
    for path, write in outputs:
        if path is not None:
            try:
                write(path)
            except InputError as failure:
                failures.append(str(failure))
    if failures:
        raise InputError("; ".join(failures))


def print_scores(scores: dict[str, float]) -> None:
    width = max(map(len, scores)) + 1
    with atomic("-") as output:
        for name, value in scores.items():
            shown = f"{value:.4f}" if isinstance(value, float) else value
            output.write(f"{name:<{width}}{shown}\n".encode())


def say(text: str) -> None:
    """On standard error. A remark that cannot be written is no reason to give up the work."""
    with suppress(OSError):
        click.echo(text, err=True)


def _drop_unwritten(stream: TextIO | None) -> None:
    """Or Python would try again as it exits, and print the failure in its own words."""
    if stream is None or stream.closed:
        return
    try:
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def print_notes(path: str, notes: dict[str, int]) -> None:
    for what, count in notes.items():
        if count:
            say(f"Note: {path}: {count:,} {what}")


def check_table_output(output: str, inputs: list[str | None]) -> None:
    if format_of(output) not in ("", "csv", "tsv"):
        raise InputError(f"cannot write {output}: use .csv or .tsv")
    check_outputs([output], inputs)


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    taken = {Path(path).resolve() for path in inputs if path not in (None, "-") and path}
    for path in filter(None, outputs):
        check_writable(path)
        if path != "-" and Path(path).resolve() in taken:
            raise InputError(f"cannot write {path}: this run also reads or writes that file")
        taken.add(Path(path).resolve())
