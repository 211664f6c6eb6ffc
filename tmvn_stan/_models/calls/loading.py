"""Reading a saved fit."""

from __future__ import annotations

import importlib
import os

from ..._results.fit import Fit
from ..._results.storage import damaged, read_fit
from ..correlations.structured import Structured
from ..fits.model_source import ModelSource
from ..parameters import draws_shape, one_draw

# They import every kind that a file may name, and say how it is refitted.
_MODELS = ("regression", "choice", "constrained", "truncated", "program")


def _check_structured(source: ModelSource, correlation: Structured) -> None:
    draw = one_draw(source.draws, 0)
    shape = len(source.data), correlation.size
    cells = source.data.cells
    is_alike = source.model.means(source.data, draw).shape == cells.lower.shape == cells.upper.shape == shape
    if not (is_alike and source.model.outcomes.sds(draw).shape == shape[1:]):
        raise ValueError("the data do not fit the model")


def _check_shapes(source: ModelSource) -> None:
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


def load(path: str | os.PathLike[str]) -> Fit:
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
    for name in _MODELS:
        importlib.import_module(f"{__package__}.{name}")
    contents = read_fit(path)
    try:
        if isinstance(contents["source"], ModelSource):
            _check_shapes(contents["source"])
        return Fit(**contents)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
        raise damaged(path, error) from None
