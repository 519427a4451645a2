"""Flags that several commands take together, and that reach each as one argument."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from typer import Option

Command = Callable[..., None]


def flag(kind: Any, text: str, panel: str | None = None, default: Any = None) -> tuple[Any, Any]:
    """Its annotation and its default. With no default it may be left out."""
    kind = kind | None if default is None else kind
    return Annotated[kind, Option(help=text, rich_help_panel=panel)], default


def gathered(
    name: str, flags: Mapping[str, tuple[Any, Any]], build: Callable[..., object] = dict
) -> Callable[[Command], Command]:
    """Gives a command the `flags` in place of its parameter `name`, which is `build` of them."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathering(**given: Any) -> None:
            group = build(**{key: given.pop(key) for key in flags})
            command(**given, **{name: group})

        by_keyword = inspect.Parameter.KEYWORD_ONLY
        added = [
            inspect.Parameter(key, by_keyword, default=default, annotation=annotation)
            for key, (annotation, default) in flags.items()
        ]
        own = inspect.signature(command).parameters.values()
        parameters = [p.replace(kind=by_keyword) for p in own if p.name != name] + added
        # Typer reads both, and would follow `__wrapped__` back to the command's own.
        gathering.__dict__["__signature__"] = inspect.Signature(parameters)
        del gathering.__dict__["__wrapped__"]
        gathering.__annotations__ = {p.name: p.annotation for p in parameters}
        return gathering

    return decorate
