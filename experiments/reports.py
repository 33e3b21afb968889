"""Make the default report of every CSV file in a folder, and say what each came to.

    python experiments/reports.py ../shared/data --out reports

All run in one process, so later files reuse what earlier ones compiled.
"""

import argparse
import contextlib
import html
import io
import re
import time
from pathlib import Path

from bsjax.cli import main as bsjax


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("reports"))
    parser.add_argument("--only", default="*", help="a pattern for the files' names")
    args = parser.parse_args()
    files = sorted(args.folder.glob(f"{args.only}.csv"))
    if not files:
        parser.error(f"there is no such CSV file in {args.folder}")
    args.out.mkdir(parents=True, exist_ok=True)
    faults = 0
    for file in files:
        page, said, start = args.out / f"{file.stem}.html", io.StringIO(), time.process_time()
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            status = bsjax(["report", str(file), "-o", str(page)])
        lines = said.getvalue().splitlines()
        model = re.search(r"from the model <b>(.*?)</b>", page.read_text("utf-8")) if status == 0 else None
        faults += model is None or any("This report has no" in line for line in lines)
        name = html.unescape(model[1]) if model else "no model"
        seconds = time.process_time() - start
        print(f"{file.name}: status {status}, {name}, {seconds:.0f} CPU s")
        print(
            *(f"    {line}\n" for line in lines if ": warning: " in line or ": error: " in line),
            sep="",
            end="",
            flush=True,
        )
    print(f"{len(files) - faults} of {len(files)} files made a whole report")
    return int(faults > 0)


if __name__ == "__main__":
    raise SystemExit(main())
