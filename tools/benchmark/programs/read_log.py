"""Reads a log once. Usage: read_log.py pandas|microbayes LOG NAME..."""

import resource
import sys
import time


def read_once(reader: str, path: str, *names: str) -> None:
    """Prints the rows, the processor seconds and the peak memory in MB."""
    if reader == "pandas":
        import pandas

        start = time.process_time()
        rows = len(pandas.read_csv(path))
    else:
        from microbayes_host.logs import Wanted, load_recording

        start = time.process_time()
        rows = len(load_recording([path], [Wanted(name) for name in names]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(rows, time.process_time() - start, peak / (1e6 if sys.platform == "darwin" else 1e3))


if __name__ == "__main__":
    read_once(*sys.argv[1:])
