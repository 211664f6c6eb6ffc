"""Give the running Python environment a CmdStan, and make it find that one from then on.

In order: the user's own; conda-forge's, on Linux with a conda client; CmdStan's official installer.
With `--oldest`, it builds the oldest that the library allows, for the tests, and prints its folder.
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

VERSION, OLDEST = "2.39.0", "2.32.1"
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


def use_own_compiler(prefix: Path, home: Path, *, precompiles: bool) -> None:
    """Settings that hold without activating the conda environment."""
    local = home / "make" / "local"
    settings = local.read_text()
    local.unlink()  # it is a hard link into conda's store of packages
    compiler = next(prefix.glob("bin/*-linux-gnu-g++"))
    local.write_text(f"{settings}\nCXX={compiler}\nPRECOMPILED_HEADERS={str(precompiles).lower()}\n")


def build(home: Path, *, for_tests_only: bool) -> None:
    """g++ takes a precompiled header only at its own optimisation level, so the tests' level gets one too."""
    header = "stan/src/stan/model/model_header.hpp.gch/O1.hpp.gch"
    commands = [["make", "build"], ["make", "O=1", f"PRECOMPILED_MODEL_HEADER={header}", header]]
    if for_tests_only:
        commands = [["make", "O=0", "PRECOMPILED_HEADERS=false", "src/cmdstan/main.o"]]
    else:
        (home / header).parent.mkdir(exist_ok=True)
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(partial(subprocess.run, cwd=home, capture_output=True, text=True), commands))
    if runs[0].returncode:
        raise SystemExit(f"CmdStan did not build:\n{runs[0].stderr[-4000:]}")


def from_conda_forge(version: str) -> Path | None:
    client = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    if client is None or sys.platform != "linux":
        return None
    prefix = user_cache_path("tmvn-stan", ensure_exists=True) / f"conda-cmdstan-{version}"
    home = prefix / "bin" / "cmdstan"
    with FileLock(f"{prefix}.lock", timeout=3600):
        if not (home / ".built").exists():
            print(f"Installing CmdStan {version} from conda-forge in {prefix}.", file=sys.stderr)
            shutil.rmtree(prefix, ignore_errors=True)
            create = [client, "create", "--quiet", "--yes", f"--prefix={prefix}", "--override-channels"]
            command = [*create, "--channel=conda-forge", f"cmdstan={version}"]
            if subprocess.run(command, stdout=sys.stderr).returncode:
                return None
            use_own_compiler(prefix, home, precompiles=version != OLDEST)
            build(home, for_tests_only=version == OLDEST)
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
    if home is not None and version_of(home) < (2, 32):
        raise SystemExit(f"The CmdStan in {home} is older than 2.32. Upgrade it, or unset CMDSTAN.")
    if home is None and (home := from_conda_forge(VERSION)):
        point_environment_at(home)
    elif home is None:
        subprocess.run([sys.executable, "-m", "cmdstanpy.install_cmdstan"], check=False)
        home = existing_cmdstan()
    if home is None:
        raise SystemExit("CmdStan's installer failed; see its messages above.")
    suit_cmdstanpy_to(home)
    print(f"CmdStan: {home}")


if __name__ == "__main__":
    if sys.argv[1:] == ["--oldest"]:
        print(from_conda_forge(OLDEST) or sys.exit(f"CmdStan {OLDEST} needs Linux and a conda client."))
    else:
        main()
