"""bsjax benchmark: check this device's answers, and measure its speed."""

import argparse
import platform
import sys
from importlib.metadata import version
from typing import Any

import jax

import bsjax
from bsjax.benchmark.cases import Measurement, batch_size, measure, stored_cases
from bsjax.cli import outputs, progress, terminal
from bsjax.numerics.resources import available_cores
from bsjax.numerics.tracing import default_float


def run(args: argparse.Namespace) -> int:
    cases = {name: case for name, case in stored_cases().items() if name in (args.only or [name])}
    replicates = batch_size(args.replicates)
    found: dict[str, Measurement] = {}
    with progress.bar("measuring") as advance:
        for name, case in cases.items():
            advance(len(found), len(cases))
            found[name] = measure(case, replicates)
    passed = all(each.passed for each in found.values())
    if args.json:
        records = [{"name": name, "model": cases[name]["model"], **_record(found[name])} for name in cases]
        header = {"format_version": outputs.FORMAT_VERSION, "passed": passed}
        terminal.print_json({**header, **_setting(), "cases": records})
    else:
        _print_heading(replicates)
        columns = ("case", "fits a second", "first call, s", "error/tolerance", "answers")
        outputs.print_table([columns, *(_row(cases[name]["title"], found[name]) for name in cases)])
    sys.stdout.flush()
    for name, each in found.items():
        for check in (check for check in each.checks if not check.passed):
            print(f"bsjax: error: {name}: {check}", file=sys.stderr)
    return int(not passed)


def _setting() -> dict[str, Any]:
    """What the figures depend on."""
    devices = jax.local_devices()
    return {
        "platform": devices[0].platform,
        "device": platform.machine() if devices[0].platform == "cpu" else devices[0].device_kind,
        "devices": len(devices),
        "cores": available_cores(),
        "precision": default_float().name,
        "versions": {
            "bsjax": bsjax.__version__,
            **{name: version(name) for name in ("jax", "jaxlib", "numpy")},
            "python": platform.python_version(),
        },
    }


def _record(found: Measurement) -> dict[str, Any]:
    checks = [{**check._asdict(), "passed": check.passed} for check in found.checks]
    return {
        "passed": found.passed,
        "fits_per_second": found.fits_per_second,
        **found._asdict(),
        "checks": checks,
    }


def _print_heading(replicates: int) -> None:
    setting = _setting()
    print("{devices} x {platform} ({device}), {precision}".format(**setting))
    print(", ".join(f"{name} {number}" for name, number in setting["versions"].items()))
    print(f"{replicates:,} simulated samples of 30 in each call")


def _row(title: str, found: Measurement) -> tuple[str, ...]:
    rate, worst = float(f"{found.fits_per_second:.3g}"), max(check.share for check in found.checks)
    return (
        title,
        f"{rate:,.0f}",
        f"{found.first_call:.1f}",
        f"{worst:.2g}",
        "right" if found.passed else "WRONG",
    )
