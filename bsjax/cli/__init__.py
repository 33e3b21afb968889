"""The command line: arguments in, text out, and no statistics.

``commands`` has each command's options, and loads no numerical library. Its work is ``run(args)`` in the
module of its name.
"""

from bsjax.cli.program import main

__all__ = ["main"]
