"""`--note TEXT`, which any command that writes a file takes, before or after its name."""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any

import typer

from hwisac.errors import InputError

FLAG = "--note"
WRITING = {"--output", "--report", "--log", "--copy", "--save-scenario"}


def without_note(words: Sequence[str]) -> tuple[list[str], str | None]:
    rest, notes, remaining = [], [], iter(words)
    for word in remaining:
        flag, joined, text = word.partition("=")
        if flag != FLAG:
            rest.append(word)
        elif joined or not (text := next(remaining, "--")).startswith("--"):
            notes.append(text)
        else:
            raise InputError(f'{FLAG} needs its text, such as {FLAG} "after the rework".')
    return rest, "\n".join(notes) or None


def offer_note(command: Any) -> None:
    """In its help, if it can write a file."""
    if WRITING & {flag for parameter in command.params for flag in parameter.opts}:
        command.params.append(_option())


@cache
def _option() -> Any:
    about = "Keep this text with the files that are written, for hwisac info to show."
    option = typer.Option(FLAG, metavar="TEXT", expose_value=False, help=about)
    app = typer.Typer(add_completion=False)

    @app.command()
    def lend(note: Annotated[str | None, option] = None) -> None: ...

    return typer.main.get_command(app).params[0]
