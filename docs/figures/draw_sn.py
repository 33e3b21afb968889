"""Draw sn.png, the README's picture, from the tutorial's simulated file."""

from pathlib import Path

import matplotlib
import numpy as np

import bsjax

HERE = Path(__file__).parent


def main() -> None:
    fit = bsjax.fit("sn-lognormal", bsjax.read(HERE.parent / "examples" / "welds_simulated.csv"))
    levels = np.unique(fit.data.x)
    design = np.column_stack([fit.b_basis(levels).lower, levels])
    with matplotlib.rc_context({"font.size": 11}):
        ax = bsjax.plots.sn(
            fit,
            band=0.9,
            method="profile",
            marks={"B-basis (bootstrap)": design},
            xlabel="cycles",
            ylabel="stress (MPa)",
            ax=bsjax.plots.new_axes(8, 4.4),
        )
        ax.set_title("20 simulated specimens with 4 runouts, fitted by sn-lognormal", loc="left", fontsize=11)
        ax.figure.savefig(HERE / "sn.png", dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    main()
