"""`python -m benchmarks [SUITE ...]` prints each suite's results as Markdown."""

import importlib
import os
import platform
import sys

SUITES = (
    "samplers", "probability", "critical", "rows", "gradients", "models", "large_models", "equations",
    "groups", "structures", "fields", "calls", "sparse", "nuts", "polytopes", "stan_gradient",
    "stan_library", "programs", "probit", "lone_counts", "resources", "costs",
)  # fmt: skip


def main(names: list[str]) -> None:
    if not set(names) <= set(SUITES):
        raise SystemExit(f"The suites are {', '.join(SUITES)}.")
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"  # before NumPy loads, and for the peers too
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names or SUITES:
        print(f"\n## {name}\n", flush=True)
        importlib.import_module(f"benchmarks.{name}").main()


if __name__ == "__main__":
    main(sys.argv[1:])
