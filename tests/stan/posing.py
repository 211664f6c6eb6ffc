"""Lets CmdStanPy 2 drive CmdStan 2.27, the only whole one on PyPI, by way of a folder that poses as 2.37.

The chains are real. As a script this is that folder's build step, and then the executable's launcher.
"""

import hashlib
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

_NEWER_ARGUMENTS = ("save_metric=", "save_cmdstan_config=")


def make_folder(folder, real, store):
    (folder / "bin").mkdir(parents=True)
    (folder / "bin/stanc").symlink_to(real / "bin/stanc")
    command = shlex.join(map(str, [sys.executable, "-S", __file__, "build", real, store]))
    (folder / "makefile").write_text(f"CMDSTAN_VERSION := 2.37.0\n%: %.stan\n\t{command} $@\n")
    return folder


def build(real, store, target):
    sources = [path.read_bytes() for path in sorted(Path(target).parent.iterdir()) if path.suffix != ".cpp"]
    executable = Path(store, hashlib.sha256(b"".join([real.encode(), *sources])).hexdigest()[:20])
    if not executable.exists():
        subprocess.run(["make", target], cwd=real, check=True)
        executable.write_bytes(Path(target).read_bytes())
        executable.chmod(0o755)
    command = shlex.join(map(str, [sys.executable, "-S", __file__, "launch", executable]))
    Path(target).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    Path(target).chmod(0o755)


def launch(executable, *arguments):
    if arguments == ("info",):
        print("stan_version_major = 2\nstan_version_minor = 37\nstan_version_patch = 0\nSTAN_THREADS=false")
        return
    given = dict(argument.split("=", 1) for argument in arguments if "=" in argument)
    sample = {
        key: int(given.get(key, 1000 if "num" in key else 1)) for key in ("num_samples", "num_warmup", "thin")
    }
    nuts = {"engine": {"value": "nuts", "nuts": {"max_depth": int(given.get("max_depth", 10))}}}
    sample["algorithm"] = {"value": "hmc", "hmc": nuts}
    config = {f"stan_{part}_version": n for part, n in (("major", "2"), ("minor", "37"), ("patch", "0"))}
    config |= {"model_name": "model", "method": {"value": "sample", "sample": sample}}
    output = next(
        argument[5:] for argument in arguments[arguments.index("output") :] if argument[:5] == "file="
    )
    Path(output.removesuffix(".csv") + "_config.json").write_text(json.dumps(config))
    os.execv(executable, [executable, *(each for each in arguments if not each.startswith(_NEWER_ARGUMENTS))])


if __name__ == "__main__":
    {"build": build, "launch": launch}[sys.argv[1]](*sys.argv[2:])
