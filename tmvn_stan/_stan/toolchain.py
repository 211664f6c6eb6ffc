"""All that shapes an executable, beyond its Stan source: headers, make's settings and the environment."""

from __future__ import annotations

import os
import platform
import re
from pathlib import Path
from typing import Any

_SETTING = re.compile(
    r"O|CC|CXX|MAKE|CPATH|CPLUS_INCLUDE_PATH|LIBRARY_PATH|STANCFLAGS|USER_HEADER|PRECOMPILED_HEADERS"
    r"|(CXXFLAGS|CPPFLAGS|LDFLAGS|LDLIBS|CXX_TYPE|TBB_|OPENCL_).*|STAN_(?!NUM_THREADS).*"
)
_INCLUDE = re.compile(r'^[ \t]*#[ \t]*include[ \t]*["<]([^">\n]+)[">]', re.M)
_FOLDER = re.compile(r"""(?:^|[\s=])-(?:I|iquote|isystem)\s*(?:"([^"]+)"|'([^']+)'|(\S+))""")
_MOST_HEADERS = 5000


def _read(path: Path) -> str:
    return path.read_bytes().decode(errors="surrogateescape")


def _headers(header: Path, folders: list[Path]) -> dict[str, str]:
    """The text of a header and of all that it includes, from beside it or from `folders`."""
    found, waiting = {}, [header.resolve()]
    for _ in range(_MOST_HEADERS):
        if not waiting:
            break
        path = waiting.pop()
        found[str(path)] = _read(path)
        for name in _INCLUDE.findall(found[str(path)]):
            places = ((folder / name).resolve() for folder in (path.parent, *folders))
            place = next((each for each in places if each.is_file()), None)
            if place is not None and str(place) not in found and place not in waiting:
                waiting.append(place)
    # By relative paths, so that a moved or copied project keeps its executable.
    return {path.removeprefix(f"{header.resolve().parent}{os.sep}"): text for path, text in found.items()}


def fingerprint(cmdstan: Path, header: Path | None, cpp_options: dict[str, Any]) -> list[Any]:
    """An executable links to libraries inside its CmdStan, so that folder belongs here too."""
    environment = {name: value for name, value in os.environ.items() if _SETTING.fullmatch(name)}
    files = (cmdstan / "make" / "local", Path("~/.config/stan/make.local").expanduser())
    settings = [_read(path) for path in files if path.is_file()]
    flags = " ".join([*settings, *environment.values(), *map(str, cpp_options.values())])
    folders = [cmdstan / "".join(groups) for groups in _FOLDER.findall(flags)]
    for name in ("CPATH", "CPLUS_INCLUDE_PATH"):
        folders += [Path(each) for each in environment.get(name, "").split(os.pathsep) if each]
    return [str(cmdstan), platform.machine(), environment, settings, header and _headers(header, folders)]
