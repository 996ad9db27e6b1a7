"""Run the benchmarks, print the figures, and write them into docs/performance.md."""

import argparse
import datetime
import itertools
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import joblib
import markers
import peers
import reading
import scale
import speed
import startup
import two_phase
from threadpoolctl import threadpool_limits

from nccmethods._base.output import write_atomic

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
BLOCK = re.compile(r"(?<=<!-- figures -->\n).*(?=<!-- end of figures -->)", re.DOTALL)
HEADER = ("Measurement", "Ours", "Reference", "Result")
# Each benchmark yields first the rows that the page shows, and this is how many those are.
ROWS_SHOWN = {speed: 4, two_phase: 1, markers: 3, startup: 3, scale: 2, reading: 1}


def machine() -> str:
    """Describe the hardware and the software, and how busy the machine is before the run."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "lifelines"))
    return (
        f"Measured on {datetime.date.today()}: {named[1] if named else platform.machine()}, "
        f"{joblib.cpu_count()} cores, {platform.system()}, load {os.getloadavg()[0]:.1f} at the "
        f"start. Python {platform.python_version()}, {packages}, {peers.r_versions()}."
    )


def prepare_processes(bytecode: str) -> None:
    """Give child processes one BLAS thread, and the bytecode that pip leaves on installing."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    os.environ.update(PYTHONDONTWRITEBYTECODE="", PYTHONPYCACHEPREFIX=bytecode)
    subprocess.run([sys.executable, "-c", "import nccmethods"], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="try them small, and write nothing")
    parser.add_argument("--all", action="store_true", help="print more rows, and write nothing")
    names = [benchmark.__name__ for benchmark in ROWS_SHOWN]
    parser.add_argument("--only", choices=names, help="run one benchmark, and write nothing")
    options = parser.parse_args()
    if shutil.which("Rscript") is None:
        sys.exit("The benchmarks need Rscript on the PATH, with R's survival and survey packages.")

    lines = [machine(), "", f"| {' | '.join(HEADER)} |", "|---" * len(HEADER) + "|"]
    print(*lines, sep="\n", flush=True)
    with threadpool_limits(1), tempfile.TemporaryDirectory() as bytecode:
        prepare_processes(bytecode)
        for benchmark, shown in ROWS_SHOWN.items():
            if options.only not in (None, benchmark.__name__):
                continue
            with closing(benchmark.measure(options.quick)) as rows:
                for row in itertools.islice(rows, None if options.all else shown):
                    lines.append(f"| {' | '.join(row)} |")
                    print(lines[-1], flush=True)
    if not (options.quick or options.all or options.only):
        text = PAGE.read_text(encoding="utf-8")
        (block,) = BLOCK.finditer(text)
        write_atomic(PAGE, "\n".join([text[: block.start()], *lines, "", text[block.end() :]]))


if __name__ == "__main__":
    main()
