"""The `tmvn-stan` command."""

from .commands import main as main
