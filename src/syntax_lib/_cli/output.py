"""Standard output, held until a command ends. A failure to write it is then told from a failure of the command."""

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

import click

from .._core.support.printable import printable


class HeldOutput(io.TextIOWrapper):
    """Text is made printable. Bytes are data, which stay as they are unless they go to a terminal."""

    already_done = ""  # what the user must know if the output is lost
    is_shared = False  # whether standard error goes to the same terminal or file

    def write(self, text: str) -> int:
        return super().write(printable(text))


@contextmanager
def held_output() -> Iterator[HeldOutput]:
    data = io.BytesIO()
    output = HeldOutput(data, encoding="utf-8", newline="", write_through=True)
    with suppress(OSError, AttributeError, ValueError):  # a stream may be closed, or be no file
        output.is_shared = os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    try:
        with redirect_stdout(output):
            yield output
    finally:
        if data.tell():
            _deliver(data.getvalue(), output.already_done)


def is_shared_with_errors() -> bool:
    return isinstance(sys.stdout, HeldOutput) and sys.stdout.is_shared


def _deliver(data: bytes, already_done: str) -> None:
    try:
        _write(data)
    except OSError as error:
        if sys.stdout:
            with suppress(OSError):
                sys.stdout.close()  # or Python would try again at exit
        if error.errno == errno.EPIPE and not already_done:  # the reader has seen enough, as `head` has
            raise click.exceptions.Exit(1) from None
        message = f"cannot write to standard output: {error.strerror}. {already_done}"
        raise click.ClickException(message.strip()) from None


def _write(data: bytes) -> None:
    if sys.stdout is None:  # it was closed before the command started
        raise OSError(errno.EBADF, os.strerror(errno.EBADF))
    if sys.stdout.isatty():
        data = printable(data.decode()).encode()
    while data:  # an unbuffered stream may take only a part
        written = sys.stdout.buffer.write(data)
        data = data[written:]
    sys.stdout.flush()
