"""Rewrite the reference part of commands.md from the command line's own parser."""

import argparse
from pathlib import Path

from bsjax.cli.program import COMMANDS, build_parser

PAGE = Path(__file__).with_name("commands.md")
MARK = "<!-- Written by docs/write_commands.py from here on. -->\n"


def reference() -> str:
    """Each command's examples and options. A group of options that commands share is listed once."""
    (commands,) = (action for action in build_parser()._actions if action.dest == "command")
    lines: list[str] = []
    seen: dict[tuple[str, ...], str] = {}
    for name in COMMANDS:
        parser = commands.choices[name]
        examples = [line.strip() for line in parser.epilog.splitlines() if line.startswith("  ")]
        lines += ["", f"## bsjax {name}", "", parser.description, "", "```sh", *examples, "```"]
        shared: dict[str, list[str]] = {}
        for group in parser._action_groups:
            rows = tuple(_row(action) for action in group._group_actions if action.dest != "help")
            if rows and seen.setdefault(rows, name) != name:
                shared.setdefault(seen[rows], []).append(group.title)
            elif rows:
                lines += ["", f"| {group.title} | {group.description or ''} |", "|---|---|", *rows]
        for owner, titles in shared.items():
            lines += ["", f"It also takes these groups of options of `bsjax {owner}`: {', '.join(titles)}."]
    return "\n".join(lines) + "\n"


def _row(action: argparse.Action) -> str:
    value = action.metavar or ("/".join(action.choices) if action.choices else action.dest.upper())
    words = " ".join(filter(None, [", ".join(action.option_strings), value if action.nargs != 0 else ""]))
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in (f"`{words}`", action.help or "")) + " |"


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text("utf-8").partition(MARK)[0] + MARK + reference(), "utf-8")
