"""``bsjax compare``."""

import argparse
from typing import Any

from bsjax.cli import asking, choice, outputs, progress, terminal
from bsjax.diagnostics.likelihood_ratio import likelihood_ratio_test
from bsjax.io import export
from bsjax.io.tables import TableReading
from bsjax.report import questions, wording
from bsjax.results.compare import Comparison, compare


def run(args: argparse.Namespace) -> int:
    if args.method != "bootstrap":
        asking.refuse_bootstrap_options(args, "--test and --method bootstrap")
    names = [*(args.models or []), *(args.test or [])]
    readings = choice.read_for(names, args)
    outputs.check_paths(args.file, [args.csv])
    records: list[dict[str, Any]] = []
    rows, trusted = [], True
    for reading in readings:
        notes: list[str] = []
        with outputs.naming(reading), questions.noting(notes):
            with progress.bar("models") as advance:
                candidates = choice.candidates(names, reading, args.transform, limits=True)
                ranking = compare(candidates, reading.data, by=args.rank_by, progress=advance)
            test = _test(ranking, reading, args, notes) if args.test else None
        notes += wording.model_notes(row.fit.model for row in ranking if row.fit and row.rank)
        trusted &= ranking.rows[0].rank is not None and (test is not None or not args.test)
        if not args.json:
            print(*[""] * bool(records), reading.description, ranking, sep="\n")
            if test is not None:
                print("", test, sep="\n")
        for note in notes:
            terminal.warn(outputs.about(reading, note))
        records.append(_record(ranking, test, reading, notes))
        rows += [({"group": reading.group} if args.by else {}) | row for row in ranking.table()]
    if args.json:
        terminal.print_json(records if args.by else records[0])
    if args.csv is not None:
        export.write_csv(args.csv, rows)
        outputs.wrote(args.csv)
    return 0 if trusted else 1


def _test(ranking: Comparison, reading: TableReading, args: argparse.Namespace, notes: list[str]) -> Any:
    rows = [
        ranking[choice.model_for(name, reading, args.transform).name] for name in dict.fromkeys(args.test)
    ]
    smaller, larger = (row.fit if row.status == "converged" else None for row in rows)
    if smaller is None or larger is None:
        notes.append("there is no likelihood-ratio test, since one of its two fits failed")
        return None
    draws = {}
    if args.method == "bootstrap":
        draws = questions.resampling(reading.data, asking.request(args, reading), questions.TEST_REPLICATES)
    with progress.bar("likelihood-ratio test") as advance:
        return likelihood_ratio_test(
            smaller, larger, method=args.method or "chi-square", **draws, progress=advance
        )


def _record(ranking: Comparison, test: Any, reading: TableReading, notes: list[str]) -> dict[str, Any]:
    table = [
        cells | {"params": row.fit.params if row.fit is not None and row.fit.converged else None}
        for cells, row in zip(ranking.table(), ranking.rows, strict=True)
    ]
    record = {"format_version": outputs.FORMAT_VERSION, "ranked_by": ranking.by, "models": table}
    if test is not None:
        record["test"] = {name: getattr(test, name) for name in ("statistic", "df", "p_value", "method")}
    return record | {"warnings": [*reading.warnings, *notes]} | outputs.what_was_read(reading)
