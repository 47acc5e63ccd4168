"""Memory, time and report size of `estimate` on an hour at 1 kHz, and on a tenth of that.

    python benchmarks/long_log.py [--format csv|mcap|sqlite3|ros1] [--seconds 3600] [--folder DIR]

It exits with 1 where a limit is missed. It needs about 1.5 GB of disk.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "ros_adaptive_observer"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "test")])}
MEMORY_MB, REPORT_MB, SLOWDOWN = 500, 10, 11
TRUTH = [1, -1, -0.5, 0.5]

# A process of its own, because a child's peak memory starts from that of its parent.
TO_BAG = """
import sys
from pathlib import Path
from test_bags import EPOCH, write_bag

def records(file):
    next(file)
    for line in file:
        t, u, y = map(float, line.split(",")[:3])
        yield "/input", EPOCH + t, None, "u", u
        yield "/output", EPOCH + t + 0.0005, EPOCH + t, "y", y

with open(sys.argv[1]) as file:
    print(write_bag(Path(sys.argv[1]).parent, sys.argv[2], records(file)))
"""


def run(*words: object) -> str:
    return subprocess.run(
        list(map(str, words)), env=ENVIRONMENT, check=True, stdout=subprocess.PIPE, text=True
    ).stdout.strip()


def measure(model: Path, params: Path, folder: Path, seconds: float, storage: str) -> dict[str, float]:
    folder.mkdir()
    log = folder / "log.csv"
    run(*COMMAND, "simulate", model, "-o", log, "--duration", seconds)
    if storage != "csv":
        log = Path(run(sys.executable, "-c", TO_BAG, log, storage))
    results = ["-o", folder / "out.csv", "--summary", folder / "s.json", "--report", folder / "r.html"]
    started = time.monotonic()
    words = list(map(str, [*COMMAND, "estimate", params, log, *results]))
    with subprocess.Popen(words, env=ENVIRONMENT, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("estimate failed")
    summary = json.loads((folder / "s.json").read_text())
    values = [parameter["value"] for parameter in summary["parameters"].values()]
    return {
        "rows": summary["samples"],
        "wall s": time.monotonic() - started,
        "CPU s": usage.ru_utime + usage.ru_stime,
        "memory MB": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6,
        "report MB": (folder / "r.html").stat().st_size / 1e6,
        "worst error": max(abs(value - true) for value, true in zip(values, TRUTH, strict=True)),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--format", choices=("csv", "mcap", "sqlite3", "ros1"), default="csv")
    parser.add_argument("--seconds", type=float, default=3600)
    parser.add_argument("--folder", help="where the temporary files go")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
        folder = Path(name)
        model, params = folder / "model.yaml", folder / "params.yaml"
        text = (ROOT / "config" / "two_state.yaml").read_text()
        model.write_text(text.replace("sample_rate: 500", "sample_rate: 1000"))
        run(*COMMAND, "design", model, "-o", params)
        measure(model, params, folder / "warm", 3, "csv")  # compiles the kernels
        results = []
        for part, seconds in (("short", arguments.seconds / 10), ("long", arguments.seconds)):
            results.append(measure(model, params, folder / part, seconds, arguments.format))
            print(
                ", ".join(
                    f"{key} {value:.{8 if key == 'rows' else 4}g}" for key, value in results[-1].items()
                )
            )
    short, long = results
    slowdown = long["CPU s"] / short["CPU s"]
    print(f"Ten times the rows take {slowdown:.1f} times the CPU time.")
    return int(long["memory MB"] >= MEMORY_MB or long["report MB"] >= REPORT_MB or slowdown > SLOWDOWN)


if __name__ == "__main__":
    sys.exit(main())
