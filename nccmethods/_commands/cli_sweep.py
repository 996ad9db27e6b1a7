"""The command ``nccmethods sweep``."""

import argparse
import sys
from pathlib import Path


def register(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "sweep",
        help="run a notebook for each point of a grid",
        description="Run a notebook (5, unless the grid names another) for each point of a grid, "
        "gather the tables that it saves, and write index.html. "
        "Run the same command again to resume an interrupted sweep or to retry failed points.",
    )
    parser.add_argument(
        "grid",
        metavar="GRID.yml",
        help="a grid file, or a shipped grid: classroom, matching or paper",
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
    from .sweep import sweep
    from .sweep_grid import find_grid, read_grid

    file = find_grid(args.grid)
    grid = read_grid(file)
    if args.show:
        sys.stdout.buffer.write(file.read_bytes())  # A copy must not take the terminal's encoding.
        return 0
    out = args.out or Path("sweeps", file.stem)
    try:
        results = sweep(grid, out, jobs=args.jobs, scheduler=args.scheduler)
    except KeyboardInterrupt:
        print("Finished work is kept. Run the same command to resume.", file=sys.stderr)
        raise
    for notice in results.notices:
        print(notice, file=sys.stderr)
    for number, error in results.errors.items():
        print(f"Point {number} failed: {error}", file=sys.stderr)
    if results.tables:
        total = len(grid.points)
        names = list(results.tables)
        where = out / names[0] if len(names) == 1 else f"{len(names)} tables in {out}"
        print(f"{total - len(results.errors)} of {total} points are in {where}.")
    if results.errors:
        print(f"See {out / 'failures.csv'}. Running again retries only these.", file=sys.stderr)
    print(f"Open {out / 'index.html'}")
    return 1 if results.errors else 0
