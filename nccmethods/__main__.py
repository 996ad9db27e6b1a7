"""``python -m nccmethods`` is the ``nccmethods`` command."""

from ._commands.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
