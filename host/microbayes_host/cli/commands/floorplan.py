from pathlib import Path

import click

from microbayes_host.cli import options
from microbayes_host.cli.printing import print_json, print_notes
from microbayes_host.files.output import check_output, plot_format, whole_file
from microbayes_host.floorplans.drawing import draw_floor
from microbayes_host.floorplans.floorplan import FloorPlan, floorplan

_MODEL = """\
A model file beside it, with each sensor's place and angle on your robot:
    from microbayes_models.indoor import indoor
    from {} import floor
    model = indoor(floor, sensors=[(0.1, 0, -0.8), (0.1, 0, 0), (0.1, 0, 0.8)], reach=4)"""


@click.command("floorplan")
@click.argument("path", metavar="MAP")
@click.option("--out", metavar="NAME_floor.py", help="The module to write.")
@click.option("--cell", type=float, metavar="METRES", help="A cell's side. Default: the map's own.")
@click.option(
    "--crop",
    type=float,
    nargs=4,
    metavar="WEST SOUTH EAST NORTH",
    help="Keep this part, in metres.",
)
@click.option("--plot", metavar="FILE.png", help="Draw the plan: .png, .svg or .pdf.")
@options.json_option
def command(
    path: str,
    out: str | None,
    cell: float | None,
    crop: tuple[float, ...] | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Turn a map into a module that gives `floor`, for the model `indoor`.

    MAP is a ROS map's YAML file, or a text file with a wall on each line: x1 y1 x2 y2, in metres.
    """
    plan = floorplan(path, cell=cell, crop=crop)
    if plot:
        plot_format(plot)
        check_output(plot, plan.inputs)
    if out:
        plan.save(out)
    if plot:
        _draw(plan, plot)
    print_notes(plan.notes)
    floor = plan.floor
    if as_json:
        names = ("columns", "rows", "cell", "origin")
        print_json({"bytes": len(floor.cells)} | {name: getattr(floor, name) for name in names})
        return
    (west, south), (width, height) = floor.origin, floor.size
    click.echo(
        f"{floor.columns} x {floor.rows} cells of {floor.cell:g} m: {len(floor.cells)} bytes.\n"
        f"x runs from {west:.4g} to {west + width:.4g} m, and y from {south:.4g} to "
        f"{south + height:.4g} m."
    )
    ending = f"Wrote {out}. {_MODEL.format(Path(out).stem)}" if out else "Pass --out to keep it."
    click.echo(ending)


def _draw(plan: FloorPlan, path: str) -> None:
    from matplotlib.figure import Figure  # slow to import

    figure = Figure(figsize=(8, 8), layout="constrained")
    axes = figure.add_subplot(xlabel="x (m)", ylabel="y (m)")
    draw_floor(axes, plan.floor)
    with whole_file(path) as draft:
        figure.savefig(draft, format=plot_format(path), dpi=120, bbox_inches="tight")
