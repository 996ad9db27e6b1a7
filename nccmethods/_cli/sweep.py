"""The command ``nccmethods sweep``."""

import argparse
import sys
from pathlib import Path


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "sweep",
        help="run a simulation scenario for each point of a grid",
        description="Run notebook 5 for each point of a grid and gather one table, results.csv. "
        "Run the same command again to resume an interrupted sweep or to retry failed points.",
    )
    parser.add_argument(
        "grid", metavar="GRID.yml", help="a grid file, or a shipped grid: classroom or paper"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, help="default: sweeps/<name of grid>")
    parser.add_argument("--jobs", metavar="N", type=int, help="local cores to use; default: all")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask cluster's workers instead"
    )
    parser.add_argument("--show", action="store_true", help="check and print the grid; run nothing")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Run the sweep. The status is 1 if a point failed."""
    from .._sweeps.grid import find_grid, read_grid
    from .._sweeps.sweep import sweep

    grid = find_grid(args.grid)
    points = read_grid(grid)
    if args.show:
        print(grid.read_text(encoding="utf-8", errors="replace").rstrip())
        return 0
    out = args.out or Path("sweeps", grid.stem)
    errors = sweep(points, out, jobs=args.jobs, scheduler=args.scheduler)
    for number, error in errors.items():
        print(f"Point {number} failed: {error}", file=sys.stderr)
    if len(errors) < len(points):
        print(f"{len(points) - len(errors)} of {len(points)} points are in {out / 'results.csv'}.")
    if errors:
        print(f"See {out / 'failures.csv'}. Running again retries only these.", file=sys.stderr)
    return 1 if errors else 0
