"""``bsjax models``."""

import argparse
import textwrap

from bsjax import models
from bsjax.cli import model_names, outputs, terminal


def run(args: argparse.Namespace) -> int:
    found = [models.get(name) for name in models.names()]
    if args.json:
        rows = [
            {"name": m.name, "parameters": m.names, "covariate": m.needs_x, "description": models.describe(m)}
            for m in found
        ]
        terminal.print_json({"format_version": outputs.FORMAT_VERSION, "models": rows})
        return 0
    for heading, needs_x in (("Models of one sample", False), ("\nModels with a covariate x", True)):
        print(heading)
        for model in (model for model in found if bool(model.needs_x) == needs_x):
            print(f"  {model.name} ({', '.join(model.names)})")
            print(textwrap.indent(textwrap.fill(models.describe(model), 94), " " * 6))
    print("\nModels made from those")
    for form, description in model_names.FORMS.items():
        print(f"  {form}\n      {description}")
    return 0
