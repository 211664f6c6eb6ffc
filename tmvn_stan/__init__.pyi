from ._base.errors import AccuracyWarning as AccuracyWarning
from ._distributions.compare import Comparison as Comparison
from ._distributions.compare import compare as compare
from ._distributions.rowwise import log_probability_gradient as log_probability_gradient
from ._distributions.rowwise import log_probability_rows as log_probability_rows
from ._distributions.rowwise import rvs_rows as rvs_rows
from ._distributions.truncated import TruncatedMVN as TruncatedMVN
from ._distributions.truncated import TruncatedMVT as TruncatedMVT
from ._distributions.univariate import truncated_normal as truncated_normal
from ._models.censored import fit_censored as fit_censored
from ._models.choice import fit_choice as fit_choice
from ._models.constrained import fit_constrained_regression as fit_constrained_regression
from ._models.loading import load as load
from ._models.probit import fit_probit as fit_probit
from ._models.regression import fit_regression as fit_regression
from ._models.truncated import fit_truncated as fit_truncated
from ._problem.constraints import largest as largest
from ._problem.constraints import ordered as ordered
from ._problem.constraints import simplex as simplex
from ._problem.vecchia import vecchia as vecchia
from ._results.estimate import Estimate as Estimate
from ._results.fit import Fit as Fit
from ._stan.compiler import compile_model as compile_model
from ._stan.sources import include_path as include_path
from ._stan.sources import stan_source as stan_source
from ._tables.laboratory import parse_censored as parse_censored

__version__: str
