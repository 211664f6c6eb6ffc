"""Reading a saved fit. What this module imports must define every `stored_as` class."""

from __future__ import annotations

import os
from typing import Any

from ..._results.fit import Fit
from ..._results.storage import damaged, read_fit
from ..correlations.structured import Structured
from ..fits.fitted_model import FittedModel
from ..fits.fixed_fits import FixedFit, ForeignFit, ForeignSource
from ..fits.model_fit import ModelFit
from ..parameters import draws_shape, one_draw
from .constrained import refit_constrained
from .fitting import refit_latent
from .truncated import refit_truncated

# By a model's name. Any other is a regression on latent normals.
_REFITS = {"constrained regression": refit_constrained, "truncated": refit_truncated}


def _check_structured(source: FittedModel, correlation: Structured) -> None:
    draw = one_draw(source.draws, 0)
    shape = len(source.data), correlation.size
    cells = source.data.cells
    is_alike = source.model.means(source.data, draw).shape == cells.lower.shape == cells.upper.shape == shape
    if not (is_alike and source.model.outcomes.sds(draw).shape == shape[1:]):
        raise ValueError("the data do not fit the model")


def _check_shapes(source: FittedModel) -> None:
    """The kernels trust their input, so a file's arrays must be shown to fit each other."""
    model = source.model
    for name, parameter in model.full_packing().parameters.items():
        if source.draws[name].shape != (*draws_shape(source.draws), *parameter.shape):
            raise ValueError(f"the draws of {name} do not fit the model")
    if isinstance(model.correlation, Structured):
        _check_structured(source, model.correlation)
        return
    for data in (source.data, source.data.unseen()):
        boxes = model.outcomes.boxes(data, model.latent(data, one_draw(source.draws, 0)))
        rows, count = boxes.mean.shape
        is_square = boxes.cov.shape in ((1, count, count), (rows, count, count))
        if not (is_square and boxes.lower.shape == boxes.upper.shape == (rows, count)):
            raise ValueError("the data do not fit the model")


def _fit_of(contents: dict[str, Any]) -> Fit:
    source = contents["source"]
    if isinstance(source, FittedModel):
        _check_shapes(source)
        return ModelFit(**contents, refit=_REFITS.get(source.model.name, refit_latent))
    return ForeignFit(**contents) if isinstance(source, ForeignSource) else FixedFit(**contents)


def load(path: str | os.PathLike[str]) -> ModelFit | Any:  # a plain Fit if that was saved
    """The fit that `Fit.save` wrote to `path`, in this release or an earlier one.

    No code from the file is run. Raises ``ValueError`` if it is cut off, foreign or from a newer format.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> table = pd.DataFrame({"age": rng.normal(size=200)})
    >>> table["wheeze"] = table["age"] + rng.normal(size=200) > 0
    >>> _ = ts.fit_regression("wheeze ~ age", table, seed=1).save("wheeze.nc")
    >>> ts.load("wheeze.nc").names
    ['beta[Intercept, wheeze]', 'beta[age, wheeze]']
    """
    contents = read_fit(path)
    try:
        return _fit_of(contents)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
        raise damaged(path, error) from None
