"""The process in which a notebook runs, which never outlives the run."""

import asyncio
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import papermill
import psutil
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbformat import NotebookNode

SECONDS_TO_STOP = 5

# Whatever papermill logs as an error it also raises, and the caller reports that.
logging.getLogger("papermill").addHandler(logging.NullHandler())


class Stopped(Exception):
    """The caller asked for a run to end early."""


def execute(
    notebook: NotebookNode,
    parameters: dict[str, Any],
    *,
    label: str | None = None,
    stop: Callable[[], bool] | None = None,
) -> NotebookNode:
    """Run a notebook through papermill with this Python, whatever kernels are registered.

    Progress is drawn on the terminal if there is a ``label``. `Stopped` is raised once ``stop()``
    is true. However the run ends, the kernel and the processes that it started end with it.
    """
    managers: list[AsyncKernelManager] = []
    kernels: list[int] = []  # their process ids

    class ThisPython(AsyncKernelManager):
        """Starts a kernel of this Python, and notes it so that it can be ended from outside."""

        @property
        def kernel_spec(self) -> KernelSpec:
            return _specification(progress=bool(label))

        async def _async_launch_kernel(self, kernel_cmd: list[str], **options: Any) -> None:
            managers.append(self)
            await super()._async_launch_kernel(kernel_cmd, **options)
            kernels.append(self.provisioner.pid)  # type: ignore[union-attr]

    result: Future[NotebookNode] = Future()

    def run() -> None:
        try:
            executed = papermill.execute_notebook(
                notebook,
                None,
                parameters,
                kernel_name="python3",
                language="python",
                kernel_manager_class=ThisPython,
                stderr_file=sys.stderr if label else None,
                start_timeout=300,
                iopub_timeout=120,
                store_widget_state=False,
                record_timing=False,
                progress_bar={"desc": label, "leave": False} if label else False,
            )
        except BaseException as error:
            _close_event_loop()
            result.set_exception(error)
        else:
            _close_event_loop()
            result.set_result(executed)

    # Python interrupts only the main thread, so Ctrl-C never lands inside papermill's event loop.
    thread = threading.Thread(target=run, daemon=True)
    try:
        thread.start()
        while not result.done():
            if stop is not None and stop():
                raise Stopped
            time.sleep(0.05)
        return result.result()
    finally:
        deadline = time.monotonic() + SECONDS_TO_STOP
        while not result.done() and time.monotonic() < deadline:
            _end(kernels)  # Again and again, as the kernel may not have started yet.
            time.sleep(0.05)
        _end(kernels, by_force=not result.done())
        for manager in managers:
            manager.cleanup_connection_file()


def _specification(progress: bool) -> KernelSpec:
    """Describe a kernel of this Python, which draws progress bars only if ``progress`` is true."""
    # At a lower level, the kernel logs as an error the interrupt that shuts it down.
    launch = ["-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=CRITICAL"]
    # Now and then it also writes to a socket that it has just closed, and tornado logs a traceback.
    quiet = "__import__('logging').getLogger('tornado').setLevel('CRITICAL')"
    launch.append(f"--IPKernelApp.code_to_run={quiet}")
    # joblib's helper warns of the shared memory that it frees once a kernel has been ended.
    filters = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker:UserWarning"]
    return KernelSpec(
        argv=[sys.executable, "-Xfrozen_modules=off", *launch, "--HistoryManager.enabled=0"],
        language="python",
        env={
            # A backend chosen for scripts would leave the notebook without its figures.
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            "NCCMETHODS_PROGRESS": str(int(progress)),
            "PYTHONWARNINGS": ",".join(filter(None, filters)),
        },
    )


def _end(kernels: list[int], by_force: bool = False) -> None:
    """End kernels with their children. joblib's helper outlasts SIGTERM to free shared memory."""
    for pid in kernels:
        with suppress(OSError, psutil.Error):
            if sys.platform == "win32":
                kernel = psutil.Process(pid)
                if kernel.ppid() == os.getpid():
                    for process in (*kernel.children(recursive=True), kernel):
                        process.kill()
            else:  # Jupyter makes each kernel the leader of a process group.
                os.killpg(pid, signal.SIGKILL if by_force else signal.SIGTERM)


def _close_event_loop() -> None:
    """Close the loop that Jupyter has opened for this thread, if it got so far."""
    with suppress(RuntimeError):
        loop = asyncio.get_event_loop()
        tasks = asyncio.all_tasks(loop)
        for task in tasks:
            task.cancel()
        loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))
        loop.close()
