"""Writes output files whole or not at all, and never over an input."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from microbayes_host.errors import InputError

PathLike = str | os.PathLike[str]
_PLOT_FORMATS = ("png", "svg", "pdf")


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a path that cannot take an output. Call it before long work."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give a file's name.")
    if not target.absolute().parent.is_dir():
        raise InputError(f"The folder {target.parent} does not exist. Make it, or write elsewhere.")
    for source in inputs:
        if target.exists() and Path(source).exists() and target.samefile(source):
            raise InputError(f"Writing {path} would overwrite an input. Choose another name.")


def plot_format(path: PathLike) -> str:
    ending = Path(path).suffix.lower().lstrip(".") or "png"
    if ending not in _PLOT_FORMATS:
        raise InputError(f"Cannot draw {path}. End the name with .{', .'.join(_PLOT_FORMATS)}.")
    return ending


@contextmanager
def whole_file(path: PathLike, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` if the block succeeds."""
    check_output(path, inputs)
    target = Path(path)
    # A pipe or a device such as /dev/stdout is written to, never replaced.
    in_place = target.exists() and not target.is_file()
    if not in_place:
        target = target.resolve()
    draft = target if in_place else target.with_name(f".{os.getpid()}.{target.name}")
    try:
        yield draft
        if not in_place:
            draft.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)
