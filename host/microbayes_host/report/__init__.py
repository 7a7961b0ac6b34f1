"""A result for people: words for the console, a web page, and a still picture."""

from microbayes_host.lazy import on_first_use

_HOMES = {"write_report": "page", "write_plot": "still"}
__all__ = list(_HOMES)
__getattr__ = on_first_use(__name__, _HOMES)
