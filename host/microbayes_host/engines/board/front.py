"""Opens a deployed model's package, so that it is imported and called like a compiled filter."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from microbayes.model import Model


def _load_model(helpers: str, settings: "dict[str, float]") -> "Model":
    sys.path.insert(0, helpers)  # for __import__, which is not redirected
    try:
        from ._model import model
    finally:
        sys.path.pop(0)
    return model.using(**settings) if settings else model


def _maker(
    family: "Callable[..., object]", model: "Model", defaults: "dict[str, object]"
) -> "Callable[..., object]":
    def make(*arguments: int, **settings: float) -> object:
        options = dict(defaults)
        options.update(zip(("n", "seed"), arguments))
        for name in options:
            options[name] = settings.pop(name, options[name])
        return family(model.using(**settings) if settings else model, **options)

    return make
