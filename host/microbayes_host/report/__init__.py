"""Shows a result: as one HTML file that works offline, or as a still picture."""

from microbayes_host.report.page import write_report
from microbayes_host.report.still import write_plot

__all__ = ["write_plot", "write_report"]
