"""How a command declares its outputs: they are checked before the work, and appear together."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from hwisac.errors import InputError
from hwisac.files.atomic import PathLike, holding, in_command, reserve
from hwisac.files.kinds import identify
from hwisac.files.replacing import Replacement, require_kind

# A path that is None was not asked for. Kinds are those of kinds.py; with None for the kind, it is
# judged only when the file is written.
Output = tuple[PathLike | None, str | None]


def require_outputs(*declared: Output, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse now what could not be written later, or would replace a file of another kind."""
    named = [(Path(path), kind) for path, kind in declared if path]
    reserve([path for path, _ in named], inputs)
    for path, kind in named:
        if kind is not None and kind.endswith("report"):
            require_report_path(path)
        if kind is not None and in_command():
            require_kind(path, kind)


@contextmanager
def outputs(
    *declared: Output,
    inputs: Iterable[PathLike | None] = (),
    folder: PathLike | None = None,
    earlier: Mapping[str, str] | None = None,
) -> Iterator[Replacement]:
    """`require_outputs`, and what is written to them inside appears at the end, or not at all.

    `earlier` maps glob patterns in `folder` to kinds: the files that an earlier run may have left.
    Those go when the new ones come.
    """
    require_outputs(*declared, inputs=inputs)
    patterns = {} if folder is None else earlier or {}
    stale = [
        path
        for pattern, kind in patterns.items()
        for path in sorted(Path(folder or "").glob(pattern))
        if not path.is_symlink() and (identify(path).kind == kind or not path.stat().st_size)
    ]
    paths = {Path(path).resolve() for path, _ in declared if path}
    reserve([path for path in stale if path.resolve() not in paths], inputs)
    files = Replacement(paths, stale=stale, fills_folder=folder is not None)
    with holding(files):
        yield files
    files.commit()


def require_report_path(path: PathLike | None) -> None:
    """Refuse a name that is no page's. Call it before the work that the page reports."""
    if path is not None and Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{path}: a report is an HTML page, so its name must end in .html. For a picture, use "
            "`hwisac plot`; for a PDF, print the page from a browser."
        )
