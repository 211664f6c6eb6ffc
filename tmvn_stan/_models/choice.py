"""The multinomial probit, with priors that treat all alternatives alike."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

from .._base.errors import recording_warnings
from .._base.inputs import as_choice
from .._base.types import Seed
from .._results.fit import Fit
from .._tables.choice_reader import ChoiceReader, read_choices
from .._tables.data import Data
from .._tables.table_reader import Roles
from .correlations.wishart import DEFAULT_ETA, ScaledWishart
from .fitting import Notes, fit_model, latent_sampler
from .model import Model, Task
from .native.sweeping import repeated_rows
from .outcomes.alternatives import Alternatives
from .priors import GivenPriors
from .settings import read_settings
from .sweep_plan import NO_GUESS
from .terms.utilities import Utilities


def choice_task(reader: ChoiceReader, data: Data, priors: Mapping[str, Any] | None) -> Task:
    given = GivenPriors(priors, ("beta_scale", "lkj_eta"))
    outcomes = Alternatives(reader.alternatives)
    others = reader.alternatives[1:]
    if (data.weights % 1).any():
        raise ValueError("fit_choice takes whole numbers as weights.")
    if not (reader.attribute_names or reader.traits.names):
        raise ValueError("The formula has no terms.")
    telling = repeated_rows(data.weights * outcomes.is_telling(data), len(others))
    if len(telling) == 0:
        raise ValueError("No subject chose among two or more alternatives.")
    model = Model(
        name="multinomial probit",
        outcomes=outcomes,
        terms=(Utilities.scaled_to(data.take(telling), reader, given),),
        correlation=ScaledWishart(others, given.number("lkj_eta", DEFAULT_ETA), "lkj_eta" not in given),
        cutpoints=None,
        reader=reader,
    )
    return Task(model, data, NO_GUESS)


def fit_choice(
    formula: str,
    data: Any,
    *,
    subject: Hashable,
    alternative: Hashable,
    weights: Any = None,
    priors: Mapping[str, Any] | None = None,
    form: str = "auto",
    points: int | None = None,
    method: str = "gibbs",
    seed: Seed = None,
    **sampling: Any,
) -> Fit:
    """The multinomial probit: each subject chooses the alternative with the greatest normal utility.

    Parameters
    ----------
    formula
        Such as ``"bought ~ price | income"``. Terms before the bar vary by alternative and share a
        coefficient. Those after it, and the intercept, get one for each alternative but the first.
    data
        A long table, with a row for each subject and each alternative on offer to them.
    priors
        ``beta_scale``, a scalar or one for each term; and ``lkj_eta``, by default 2.
    weights, form, points, method, **sampling
        As for `fit_regression`.

    Returns
    -------
    Fit
        With ``beta``, and the ``sigma`` and ``Omega`` of the utilities less that of the first alternative.
        The model and its priors do not depend on the order of the alternatives.
    """
    settings = read_settings(as_choice("method", method, ("gibbs", "nuts")), seed, sampling)
    with recording_warnings() as messages:
        reader, rows = read_choices(formula, data, Roles(subject, alternative, weights))
    notes = Notes(info={"alternatives": list(reader.alternatives)}, warnings=messages)
    task = choice_task(reader, rows, priors)
    return fit_model(task, latent_sampler(rows, settings, form, points), settings, notes)
