"""Running NUTS on CmdStan through CmdStanPy."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .compiler import cached_executable
from .installation import quiet
from .job import Job, Table, blames_the_posterior, check_writable
from .sources import program_file


def read_columns(files: list[str], variables: tuple[str, ...]) -> Table:
    """Only the columns wanted, since latent variables can outnumber them a hundredfold."""
    chains = []
    for file in files:
        with open(file, encoding="utf-8", errors="replace") as stream:
            lines = (line for line in stream if line.endswith("\n") and not line.startswith("#"))
            names = next(lines, "").strip().split(",")
            kept = [
                i for i, name in enumerate(names) if name.endswith("__") or name.split(".")[0] in variables
            ]
            chains.append(np.loadtxt(lines, delimiter=",", usecols=kept, ndmin=2))
    return Table([names[i] for i in kept], np.stack(chains))


def failed_console(folder: Path) -> str:
    """The end of the console of the first chain that did not finish."""
    consoles = sorted(folder.glob("*.txt"), key=lambda path: (len(path.name), path.name))
    for chain, path in enumerate(consoles, 1):
        text = path.read_text(errors="replace")
        if "Elapsed Time" not in text:
            return f"Chain {chain} of {len(consoles)} ended with:\n{text.strip()[-700:]}"
    return ""


def _sample(job: Job, executable: Path, folder: str) -> Table:
    import cmdstanpy

    # Given the source too, CmdStanPy would spend a second on parsing it.
    fit: Any = cmdstanpy.CmdStanModel(exe_file=str(executable)).sample(
        data=job.data,
        chains=job.chains,
        parallel_chains=job.cores,
        seed=job.seed,
        inits=job.init_radius,
        iter_warmup=job.warmup,
        iter_sampling=job.draws * job.thin,
        thin=job.thin,
        adapt_engaged=job.adapts,
        adapt_delta=job.adapt_delta if job.adapts else None,
        step_size=job.step_size,
        max_treedepth=job.max_treedepth,
        metric=job.metric,
        sig_figs=job.digits,
        output_dir=folder,
        show_progress=job.progress,
    )
    files = fit.runset.csv_files if cmdstanpy.__version__.startswith("1.") else fit.csv_files
    table = read_columns(files, job.variables)
    if table.values.shape[1] < job.draws:
        raise RuntimeError("Its output is cut short.")
    return table


def run_on_cmdstan(job: Job) -> Table:
    with program_file(job.program) as path:
        executable = cached_executable(path)
    with tempfile.TemporaryDirectory() as folder, quiet():
        try:
            return _sample(job, executable, folder)
        except (RuntimeError, ValueError, OSError) as error:
            console = failed_console(Path(folder)) or str(error)
            check_writable(Path(folder))
    if blames_the_posterior(console):
        raise job.failure(console)
    raise job.failure(
        console,
        f"If no cause is given below, it was killed, or {executable} may not be run: "
        "set TMVN_STAN_CACHE to a folder from which programs may.",
    )
