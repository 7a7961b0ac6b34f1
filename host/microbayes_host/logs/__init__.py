"""Reads logs as people save them, and binds their columns to a model's names."""

from microbayes_host.logs.binding import Wanted
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.recording import Recording, load_recording
from microbayes_host.logs.writing import write_csv

__all__ = ["LogOptions", "Recording", "Wanted", "load_recording", "write_csv"]
