"""Running NUTS on stanli, which needs no compiler. It is alpha software, so it runs in a child process."""

from __future__ import annotations

import importlib.util
import pickle
import subprocess
import sys
import tempfile
from collections import deque
from pathlib import Path

from .._running.progress import monitored
from .installation import INSTALL_ADVICE
from .job import Job, Table, blames_the_posterior, check_writable
from .snapshot import self_contained
from .sources import program_file, read_source

_REFRESH = 20


def is_available() -> bool:
    return importlib.util.find_spec("stanli") is not None


def run_embedded(job: Job) -> Table:
    if not is_available():
        raise RuntimeError(
            "The embedded engine is not installed. "
            f"Run `pip install 'stanli==0.24.*'`. Where that has no wheel, use CmdStan. {INSTALL_ADVICE}"
        )
    with program_file(job.program) as path:
        model = {"stan_code": self_contained(read_source(path)), "data": job.data}
    settings = {
        "chains": job.chains,
        "parallel_chains": min(job.cores, job.chains),
        "seed": job.seed,
        "warmup": job.warmup,
        "samples": job.draws * job.thin,
        "thin": job.thin,
        # Not job.adapts: unlike CmdStan, stanli searches for a step size even without warm-up.
        "adapt_engaged": job.step_size is None,
        "step_size": job.step_size,
        "delta": job.adapt_delta,
        "max_depth": job.max_treedepth,
        "metric": job.metric,
        "init_radius": job.init_radius,
        "refresh": _REFRESH,
    }
    with tempfile.TemporaryDirectory() as folder, monitored(job.transitions, "NUTS", job.progress) as monitor:
        request, reply = Path(folder, "request"), Path(folder, "reply")
        request.write_bytes(pickle.dumps((sys.path, pickle.dumps((model, settings)))))
        command = [sys.executable, "-P", "-u", str(Path(__file__).with_name("stanli_child.py")), folder]
        console: deque[str] = deque(maxlen=6)
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
        ) as child:
            try:
                for line in child.stdout or ():
                    if "Iteration:" in line:
                        monitor.tick(_REFRESH)
                    else:
                        console.append(line)
            except BaseException:
                child.kill()
                raise
        if child.returncode or not reply.exists():
            check_writable(Path(folder))
            detail = f"The embedded engine ended with status {child.returncode}.\n{''.join(console)}"
            raise job.failure(detail, None if blames_the_posterior(detail) else "Try engine='cmdstan'.")
        return Table(*pickle.loads(reply.read_bytes()))._replace(engine="embedded")
