import threading
import time

import click
from tqdm import tqdm

from microbayes_host.cli.printing import print_notes
from microbayes_host.cli.signals import on_stop_request
from microbayes_host.recording.record import record


@click.command("record")
@click.argument("log", required=False)
@click.option("--out", metavar="LOG", help="The same as the argument LOG.")
@click.option("--device", default="auto", show_default=True, help="The board's port or URL.")
@click.option("--seconds", type=click.FloatRange(0, min_open=True), help="Stop after this long.")
@click.option("--rows", type=click.IntRange(1), help="Stop after this many rows.")
@click.option("--restart", is_flag=True, help="Run the board's main.py again from its start.")
@click.option("--overwrite", is_flag=True, help="Replace LOG if it exists.")
def command(
    log: str | None,
    out: str | None,
    device: str,
    seconds: float | None,
    rows: int | None,
    restart: bool,
    overwrite: bool,
) -> None:
    """Save what a running board prints, with time stamps, until Ctrl-C.

    Every other command reads the log. With no name given, it is named after the date and time.
    """
    if log and out:
        raise click.UsageError("Give LOG or --out, not both.")
    path = log or out or time.strftime("recording-%Y%m%d-%H%M%S.log")
    counter = tqdm(desc="Recording (Ctrl-C ends it)", unit=" rows", leave=False, disable=None)
    # A flag, so that Ctrl-C cannot fall between reading a row and writing it.
    stop = threading.Event()
    with on_stop_request(lambda _: stop.set()), counter:

        def watch(rows: int) -> bool:
            counter.update(rows - counter.n)
            return stop.is_set()

        def notify(note: str) -> None:
            counter.clear()
            print_notes([note])

        recorded = record(
            path,
            watch=watch,
            notify=notify,
            device=device,
            seconds=seconds,
            rows=rows,
            restart=restart,
            overwrite=overwrite,
        )
    click.echo(f"Recorded {recorded} rows in {path}. Next: microbayes inspect {path}", err=True)
