"""Give the running Python environment a CmdStan, and make it find that one from then on.

In order: the user's own; conda-forge's, on Linux with a conda client; CmdStan's official installer.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import metadata
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from tmvn_stan._stan.installation import version_of

VERSION = "2.39.0"
POINTER = Path(sysconfig.get_path("purelib")) / "tmvn_stan_cmdstan.pth"


def existing_cmdstan() -> Path | None:
    """Whatever its version. In a child process, so that this one may still change CmdStanPy's."""
    code = "import cmdstanpy; print(cmdstanpy.cmdstan_path())"
    found = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    return None if found.returncode else Path(found.stdout.strip())


def suit_cmdstanpy_to(home: Path) -> None:
    """CmdStanPy 2 refuses CmdStan before 2.37."""
    if version_of(home) < (2, 37) and not metadata.version("cmdstanpy").startswith("1."):
        subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "cmdstanpy>=1.2,<2"], check=True)


def use_own_compiler(prefix: Path, home: Path) -> None:
    """Settings that hold without activating the conda environment, and a precompiled header."""
    local = home / "make" / "local"
    settings = local.read_text()
    local.unlink()  # it is a hard link into conda's store of packages
    compiler = next(prefix.glob("bin/*-linux-gnu-g++"))
    local.write_text(f"{settings}\nCXX={compiler}\nPRECOMPILED_HEADERS=true\n")


def build(home: Path) -> None:
    """g++ takes a precompiled header only at its own optimisation level, so the tests' level gets one too."""
    header = "stan/src/stan/model/model_header.hpp.gch/O1.hpp.gch"
    (home / header).parent.mkdir(exist_ok=True)
    commands = [["make", "build"], ["make", "O=1", f"PRECOMPILED_MODEL_HEADER={header}", header]]
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(partial(subprocess.run, cwd=home, capture_output=True, text=True), commands))
    if runs[0].returncode:
        raise SystemExit(f"CmdStan did not build:\n{runs[0].stderr[-4000:]}")


def from_conda_forge() -> Path | None:
    client = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    if client is None or sys.platform != "linux":
        return None
    prefix = user_cache_path("tmvn-stan", ensure_exists=True) / f"conda-cmdstan-{VERSION}"
    home = prefix / "bin" / "cmdstan"
    with FileLock(f"{prefix}.lock", timeout=3600):
        if not (home / ".built").exists():
            print(f"Installing CmdStan {VERSION} from conda-forge in {prefix}.", flush=True)
            shutil.rmtree(prefix, ignore_errors=True)
            create = [client, "create", "--quiet", "--yes", f"--prefix={prefix}", "--override-channels"]
            if subprocess.run([*create, "--channel=conda-forge", f"cmdstan={VERSION}"]).returncode:
                return None
            use_own_compiler(prefix, home)
            build(home)
            (home / ".built").touch()
    return home


def point_environment_at(home: Path) -> None:
    """Set CMDSTAN at interpreter start-up, unless the user has set it or `home` is gone."""
    if sys.prefix == sys.base_prefix:
        print(f"Not in a virtual environment: set CMDSTAN={home} yourself.")
        return
    path = ascii(str(home))
    POINTER.write_text(f"import os; os.path.isdir({path}) and os.environ.setdefault('CMDSTAN', {path})\n")


def main() -> None:
    home = existing_cmdstan()
    if home is not None and version_of(home) < (2, 27):
        raise SystemExit(f"The CmdStan in {home} is older than 2.27. Upgrade it, or unset CMDSTAN.")
    if home is None and (home := from_conda_forge()):
        point_environment_at(home)
    elif home is None:
        subprocess.run([sys.executable, "-m", "cmdstanpy.install_cmdstan"], check=False)
        home = existing_cmdstan()
    if home is None:
        raise SystemExit("CmdStan's installer failed; see its messages above.")
    suit_cmdstanpy_to(home)
    print(f"CmdStan: {home}")


if __name__ == "__main__":
    main()
