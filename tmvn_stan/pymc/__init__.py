"""Censored and truncated multivariate normals for PyMC. Needs the ``pymc`` extra."""

try:
    from ._distributions import CensoredMvNormal, TruncatedMvNormal
    from ._op import log_probability
except ModuleNotFoundError as error:
    raise ModuleNotFoundError("tmvn_stan.pymc needs PyMC: pip install pymc") from error

__all__ = ["CensoredMvNormal", "TruncatedMvNormal", "log_probability"]
