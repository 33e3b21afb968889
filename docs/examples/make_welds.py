"""Write welds_simulated.csv, the tutorial's file: simulated lives, laid out as a test rig might save them."""

from pathlib import Path

import numpy as np

STRESSES = np.repeat([100, 120, 150, 190, 240], 4)
LOG_K, SLOPE, SIGMA, STOP = 31.1, 3.5, 0.35, 3_000_000


def main() -> None:
    scatter = SIGMA * np.random.default_rng(0).standard_normal(STRESSES.size)
    lives = np.exp(LOG_K - SLOPE * np.log(STRESSES) + scatter)
    lines = [
        "SIMULATED fatigue tests of welded joints - not for design",
        "Specimen,Stress (MPa),Cycles,Result",
    ]
    for number, (stress, life) in enumerate(zip(STRESSES, lives, strict=True), 1):
        outcome = f"{round(life, -2):.0f},failed" if life < STOP else f"{STOP},runout"
        lines.append(f"W{number:02},{stress},{outcome}")
    Path(__file__).with_name("welds_simulated.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
