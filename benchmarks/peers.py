"""The k-patch model written by hand for the other tools, each in its fastest usual form."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numba
import numpy as np

MU_H, GAMMA_H, ALPHA_H, MU_M, GAMMA_M = 7 * np.array([3.5e-5, 0.143, 3.5e-4, 0.09, 0.143])
HERE = Path(__file__).parent


@numba.njit(error_model="numpy", fastmath=True)
def rates(y: np.ndarray, t: float, p: np.ndarray, k: int) -> np.ndarray:
    """y is SH, IH, RH, SM, LM, IM by patch, then the infections; p is ab, ac, omega, phi, then beta by row."""
    out = np.zeros(6 * k + 1)
    season = p[2] * np.cos(2 * np.pi * t / 52 + p[3])
    for i in range(k):
        sh, ih, rh, sm, lm, im = y[i], y[k + i], y[2 * k + i], y[3 * k + i], y[4 * k + i], y[5 * k + i]
        n, bites, people = sh + ih + rh, 0.0, 0.0
        for j in range(k):
            if j != i:
                b = p[4 + i * k + j]
                bites += (1 - b) * im / n + b * y[5 * k + j] / (y[j] + y[k + j] + y[2 * k + j])
                people += (1 - b) * ih + b * y[k + j]
        f, g = p[0] * sh * bites, p[1] * sm / n * people
        out[i] = -f + (MU_H + ALPHA_H) * ih + MU_H * rh
        out[k + i] = f - (MU_H + GAMMA_H + ALPHA_H) * ih
        out[2 * k + i] = GAMMA_H * ih - MU_H * rh
        out[3 * k + i] = -g + MU_M * (lm + im) + season * (sm + lm + im)
        out[4 * k + i] = g - (MU_M + GAMMA_M) * lm
        out[5 * k + i] = GAMMA_M * lm - MU_M * im
        out[6 * k] += f
    return out


def in_r(script: str, arguments: list[float], **tables: np.ndarray) -> list[list[str]]:
    """The words of each line that a script prints. It gets patches.c compiled, and each table as NAME.txt."""
    if not shutil.which("Rscript"):
        print("R is not installed (Debian: r-base-dev r-cran-desolve r-cran-minpack.lm), so it is left out.")
        return []
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(HERE / "patches.c", folder)
        subprocess.run(["R", "CMD", "SHLIB", "patches.c"], cwd=folder, check=True, capture_output=True)
        for name, table in tables.items():
            np.savetxt(Path(folder) / f"{name}.txt", table)
        command = ["Rscript", str(HERE / script), *map(str, arguments)]
        run = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    return [line.split()[1:] for line in run.stdout.splitlines() if line.startswith("result")]
