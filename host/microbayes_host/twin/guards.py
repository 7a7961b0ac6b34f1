"""Makes an assignment to a twin take effect, or say what to use in its place."""

from typing import Any, NoReturn

import numpy as np

from microbayes_host.twin.shapes import Matrix


class _Shown(np.ndarray):
    advice = ""

    def __array_finalize__(self, source: object) -> None:
        self.advice = getattr(source, "advice", "")

    def __setitem__(self, place: Any, value: Any) -> None:
        if not self.flags.writeable:
            raise TypeError(self.advice)
        super().__setitem__(place, value)


def shown(array: np.ndarray, advice: str) -> Matrix:
    """For an array that is worked out on request, so that changing it would do nothing."""
    view = array.view(_Shown)
    view.advice, view.flags.writeable = advice, False
    return view


def refuse(f: object, value: object) -> NoReturn:
    raise AttributeError("that is the model's: change a parameter or the gate with f.set(NAME=...)")


class OfTheModel:
    """An attribute that a filter lacks, and that a user may well try to assign."""

    def __get__(self, f: object, kind: object = None) -> NoReturn:
        raise AttributeError("that is the model's: read it from f.model")

    def __set__(self, f: object, value: object) -> NoReturn:
        refuse(f, value)
