#!/bin/sh
# Print a Python of version 3.11 or later: python3 if it is one, else (or with "newest") the newest at hand.
minor() {
  "$1" -c 'import sys, ensurepip; assert sys.version_info >= (3, 11); print(sys.version_info[1])' 2>/dev/null
}

if [ "${1:-}" != newest ] && minor python3 >/dev/null; then
  echo python3
  exit
fi
best=
highest=0
for python in python3 python3.11 python3.12 python3.13 python3.14 python3.15 \
  "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3; do
  if version=$(minor "$python") && [ "$version" -gt "$highest" ]; then
    best=$python
    highest=$version
  fi
done
if [ -z "$best" ]; then
  echo "tmvn-stan needs Python 3.11 or later, with venv. Install one, or pass PYTHON=/path/to/python." >&2
  exit 1
fi
echo "$best"
