"""What the checks and corrections before an image fit cost, beside an earlier release.

    python benchmarks/scans.py [--release d24be65] [--voxels 200000] [--models cumulant] [--runs 2]

The phantom is that of images.py. It is fitted as it is, and again with 5% of drift and with b-values that
differ by up to 0.3√b within each shell. The times are the least CPU time of whole processes.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import nibabel
import numpy as np
from images import S0, SIGMA, Phantom, shape_of
from processes import earlier_release

DRIFT, CROSS_TERM = -0.05, 0.3


def write_disturbed(phantom, voxels):
    """The image and its table."""
    rows = list(csv.DictReader(phantom.table.read_text().splitlines()))
    rng, values = np.random.default_rng(1), np.empty((voxels, len(rows)), np.int16, order="F")
    for volume, (row, shell) in enumerate(zip(rows, phantom.shell, strict=True)):
        nominal = float(row["b_nominal"])
        row["b"] = nominal + CROSS_TERM * nominal**0.5 * float(row["z"])
        decay = (phantom.signals[:, shell] / S0) ** (row["b"] / nominal if nominal else 1)
        real, imaginary = SIGMA * rng.standard_normal((2, voxels), np.float32)
        gain = 1 + DRIFT * volume / len(rows)
        values[:, volume] = np.hypot(np.resize(S0 * gain * decay, voxels) + real, imaginary).round()
    image, table = phantom.folder / "disturbed.nii.gz", phantom.folder / "disturbed.csv"
    nibabel.save(nibabel.Nifti1Image(values.reshape((*shape_of(voxels), -1), order="F"), np.eye(4)), image)
    table.write_text("\n".join(",".join(map(str, row)) for row in [rows[0], *map(dict.values, rows)]))
    return image, table


def run(checkout, phantom, image, table, model):
    """The command's CPU time in s, and its peak memory in GB."""
    flags = ["--volumes", table, "--model", model]
    # d24be65 cannot read today's protocol folders. The models that need one need a later --release.
    if not model.startswith("cumulant"):
        flags += ["--protocol", phantom.folder / "protocol"]
    command = [sys.executable, "-m", "wavedesign", "fit", image, *flags, "-o", phantom.folder / "maps"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        command, cwd=checkout, env=os.environ | {"PYTHONPATH": checkout}, **quiet
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"This failed in {checkout}: {' '.join(map(str, command))}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--release", default="d24be65", help="the commit that is the baseline")
    parser.add_argument("--voxels", type=int, default=200_000, help="a multiple of 10,000")
    parser.add_argument("--models", default="cumulant")
    parser.add_argument("--runs", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        earlier = earlier_release(Path(folder), options.release)
        checkouts = [str(earlier), str(Path(__file__).resolve().parents[1])]
        phantom = Phantom(Path(folder))
        scans = {
            "plain": (phantom.write(options.voxels), phantom.table),
            "disturbed": write_disturbed(phantom, options.voxels),
        }
        print("| model | scan | CPU, then (s) | now (s) | ratio | memory, then (GB) | now (GB) |")
        print("|---" * 7 + "|")
        for model in options.models.split(","):
            for name, files in scans.items():
                runs = [
                    [run(each, phantom, *files, model) for each in checkouts] for _ in range(options.runs)
                ]
                (before, memory_before), (after, memory_after) = np.min(runs, axis=0)
                times = f"{before:.1f} | {after:.1f} | {after / before:.2f}"
                print(
                    f"| {model} | {name} | {times} | {memory_before:.2f} | {memory_after:.2f} |", flush=True
                )


if __name__ == "__main__":
    main()
