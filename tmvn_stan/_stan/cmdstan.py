"""Finding CmdStan, and running NUTS on it through CmdStanPy."""

from __future__ import annotations

import logging
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .job import Job, Table

INSTALL_ADVICE = (
    "Install it with CmdStan's official installer, `python -m cmdstanpy.install_cmdstan`, "
    "or set CMDSTAN to a copy that you have."
)


def find_cmdstan() -> tuple[Path, str]:
    """CmdStan's folder and version. Raises RuntimeError, with the mend, if CmdStanPy can drive none."""
    import cmdstanpy

    try:
        home = Path(cmdstanpy.cmdstan_path())
        found = re.search(r"^CMDSTAN_VERSION\s*:?=\s*((\d+)\.(\d+)\S*)", (home / "makefile").read_text(), re.M)
    except (ValueError, OSError):
        raise RuntimeError(f"CmdStan was not found. {INSTALL_ADVICE}") from None
    least = (2, 27) if cmdstanpy.__version__.startswith("1.") else (2, 37)
    if found is None or (int(found[2]), int(found[3])) < least:
        raise RuntimeError(
            f"The CmdStan in {home} has version {found[1] if found else 'unknown'}, but with CmdStanPy "
            f"{cmdstanpy.__version__} it must be {least[0]}.{least[1]} or later. {INSTALL_ADVICE}"
        )
    if not (shutil.which("make") or shutil.which("mingw32-make")):
        raise RuntimeError(f"The CmdStan in {home} needs make and a C++ compiler. Install them.")
    return home, found[1]


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back CmdStanPy's log, whose findings reach the user as errors and warnings instead."""
    logger = logging.getLogger("cmdstanpy")

    def nothing(_: logging.LogRecord) -> bool:
        return False

    logger.addFilter(nothing)
    try:
        yield
    finally:
        logger.removeFilter(nothing)


def read_columns(files: list[str], variables: tuple[str, ...]) -> Table:
    """Only the columns wanted, since latent variables can outnumber them a hundredfold."""
    chains = []
    for file in files:
        with open(file, encoding="utf-8", errors="replace") as stream:
            lines = (line for line in stream if not line.startswith("#"))
            names = next(lines).strip().split(",")
            kept = [i for i, name in enumerate(names) if name.endswith("__") or name.split(".")[0] in variables]
            chains.append(np.loadtxt(lines, delimiter=",", usecols=kept, ndmin=2))
    return Table([names[i] for i in kept], np.stack(chains))


def run_on_cmdstan(job: Job) -> Table:
    from .compiler import compile_model

    model = compile_model(job.program)
    with tempfile.TemporaryDirectory() as folder, quiet():
        try:
            fit = model.sample(
                data=job.data,
                chains=job.chains,
                parallel_chains=job.cores,
                seed=job.seed,
                inits=job.init_radius,
                iter_warmup=job.warmup,
                iter_sampling=job.draws * job.thin,
                thin=job.thin,
                adapt_engaged=job.warmup > 0,
                adapt_delta=job.adapt_delta if job.warmup else None,
                max_treedepth=job.max_treedepth,
                metric=job.metric,
                sig_figs=job.digits,
                output_dir=folder,
                show_progress=job.progress,
            )
        except RuntimeError as error:
            console = "".join(path.read_text(errors="replace") for path in sorted(Path(folder).glob("*.txt"))[:1])
            raise job.failure(console.strip()[-700:] or str(error)) from None
        return read_columns(fit.runset.csv_files, job.variables)
