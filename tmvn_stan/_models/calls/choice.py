"""The multinomial probit, with priors that treat all alternatives alike."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from ..._base.errors import recording_warnings
from ..._base.types import Seed
from ..._tables.readers.choice_reader import ChoiceReader, read_choices
from ..._tables.readers.data import Data
from ..._tables.readers.roles import Roles
from ..correlations.wishart import DEFAULT_ETA, ScaledWishart
from ..fits.assembly import Notes
from ..fits.model_fit import ModelFit
from ..guess import NO_GUESS
from ..model import Model, Task
from ..outcomes.alternatives import Alternatives
from ..parts import Term
from ..priors.given import GivenPriors
from ..sampling import read_settings
from ..terms.groups import GroupEffects
from ..terms.offset import Offset
from ..terms.utilities import Utilities
from .fitting import fit_model, latent_sampler

_PRIOR_KEYS = ("beta_scale", "lkj_eta")


def choice_task(reader: ChoiceReader, data: Data, priors: Mapping[str, Any] | None) -> Task:
    given = GivenPriors(priors, [*_PRIOR_KEYS, *(f"sd_{each.name}_scale" for each in reader.groupings)])
    outcomes = Alternatives(reader.alternatives)
    others = reader.alternatives[1:]
    if not (reader.attribute_names or reader.traits.names):
        raise ValueError("The formula has no terms.")
    informative = outcomes.informative_rows(data)
    if len(informative) == 0:
        raise ValueError("No subject chose among two or more alternatives.")
    terms: list[Term] = [Utilities.scaled_to(informative, reader, given)]
    if reader.offset is not None:
        terms.append(Offset())
    for grouping in reader.groupings:
        effects = GroupEffects.scaled_to(
            grouping, informative, dict.fromkeys(reader.alternatives, 1.0), given
        )
        terms.append(replace(effects, are_utilities=True))
    model = Model(
        name="multinomial probit",
        outcomes=outcomes,
        terms=tuple(terms),
        correlation=ScaledWishart(others, given.number("lkj_eta", DEFAULT_ETA), "lkj_eta" not in given),
        cutpoints=None,
        reader=reader,
    )
    return Task(model, data, NO_GUESS)


def choice_of(formula: str, data: Any, roles: Roles, priors: Mapping[str, Any] | None) -> tuple[Task, Notes]:
    """The model and rows that a formula and a table of choices give, for either engine."""
    of_groups = [key for key in priors or () if str(key).startswith("sd_")]
    GivenPriors(priors, [*_PRIOR_KEYS, *of_groups])  # a mistyped key is refused before the table is read
    with recording_warnings() as messages:
        reading = read_choices(formula, data, roles)
        task = choice_task(reading.reader, reading.data, priors)
    notes = Notes.of(reading, data, {"alternatives": list(reading.reader.alternatives)}, messages)
    return task, notes


def fit_choice(
    formula: str,
    data: Any,
    *,
    subject: Hashable = None,
    alternative: Hashable = None,
    weights: Any = None,
    missing: str = "raise",
    priors: Mapping[str, Any] | None = None,
    form: str = "auto",
    points: int | None = None,
    method: str = "auto",
    seed: Seed = None,
    **sampling: Any,
) -> ModelFit:
    """The multinomial probit: each subject chooses the alternative with the greatest normal utility.

    Parameters
    ----------
    formula
        Such as ``"bought ~ price | income"``. Terms before the bar vary by alternative and share a
        coefficient. Those after it, and the intercept, get one for each alternative but the first.
        Those after a second bar vary by alternative, and get a coefficient for each.
        ``offset(x)`` adds to the utilities, and ``(1 | household)`` gives levels tastes of their own.
    data, subject, alternative
        A long table, with a row for each subject and each alternative on offer to them. Without
        `alternative` it is wide: the outcome names the choice, and ``price`` stands for columns such as
        ``price_car`` and ``price_bus``.
    priors
        ``beta_scale``, a scalar or one for each term; and ``lkj_eta``, by default 2.
    weights, missing, form, points, method, **sampling
        As for `fit_regression`.

    Returns
    -------
    ModelFit
        With ``beta``, and the ``sigma`` and ``Omega`` of the utilities less that of the first alternative.
        The model and its priors do not depend on the order of the alternatives.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> price = rng.normal(size=(200, 3))
    >>> utility = rng.normal(size=(200, 3)) - price
    >>> trips = pd.DataFrame({"trip": np.repeat(range(200), 3), "brand": list("abc") * 200})
    >>> trips["price"] = price.ravel()
    >>> trips["bought"] = (utility == utility.max(axis=1, keepdims=True)).ravel()
    >>> fit = ts.fit_choice("bought ~ price", trips, subject="trip", alternative="brand", seed=1)
    >>> round(fit.summary().loc["beta[price]", "mean"])
    -1
    """
    settings = read_settings(method, seed, sampling)
    sample = latent_sampler(settings, form, points)
    task, notes = choice_of(formula, data, Roles(subject, alternative, weights, missing), priors)
    return fit_model(task, sample, settings, notes)
