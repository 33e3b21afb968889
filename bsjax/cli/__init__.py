"""The command line: arguments in, text out, and no statistics.

Each command is a module with ``HELP``, ``EXAMPLES``, ``add_arguments(parser)`` and ``run(args)``.
"""

from bsjax.cli.program import main

__all__ = ["main"]
