"""Running NUTS on CmdStan through CmdStanPy."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from .compiler import cached_executable
from .installation import quiet
from .job import Job, Table


def read_columns(files: list[str], variables: tuple[str, ...]) -> Table:
    """Only the columns wanted, since latent variables can outnumber them a hundredfold."""
    chains = []
    for file in files:
        with open(file, encoding="utf-8", errors="replace") as stream:
            lines = (line for line in stream if not line.startswith("#"))
            names = next(lines).strip().split(",")
            kept = [
                i for i, name in enumerate(names) if name.endswith("__") or name.split(".")[0] in variables
            ]
            chains.append(np.loadtxt(lines, delimiter=",", usecols=kept, ndmin=2))
    return Table([names[i] for i in kept], np.stack(chains))


def run_on_cmdstan(job: Job) -> Table:
    from cmdstanpy import CmdStanModel

    executable, _ = cached_executable(job.program)
    with tempfile.TemporaryDirectory() as folder, quiet():
        try:
            # Given the source too, CmdStanPy would spend a second on parsing it.
            fit = CmdStanModel(exe_file=str(executable)).sample(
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
        except RuntimeError as error:
            console = "".join(
                path.read_text(errors="replace") for path in sorted(Path(folder).glob("*.txt"))[:1]
            )
            raise job.failure(console.strip()[-700:] or str(error)) from None
        return read_columns(fit.runset.csv_files, job.variables)
