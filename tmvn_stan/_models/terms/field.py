"""The term `gp(east, north)`: a Matérn field whose sd and range are learnt, in Vecchia's approximation."""

from __future__ import annotations

import math
import zlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.errors import warn
from ..._base.inputs import as_count
from ..._base.limits import MAX_FIELD_NEIGHBOURS, check_limit
from ..._base.storable import NOT_STORED, stored_as
from ..._base.types import Array, Indices
from ..._kernels.gp.vecchia import Neighbours, extend_field, new_work
from ..._running.plan import generator
from ..._tables.readers.data import Data
from ..guess import Guess
from ..parameters import Draw, Draws, Parameter
from ..priors.given import WIDTH, GivenPriors, Normal, span
from ..stan_draft import Draft
from .field_stan import StanField, write_field
from .named import NamedTerm, TermUse
from .sites import Sites, neighbours_of, warn_of_degrees

_LEAST_LOG_SD = 0.5  # of the range's default prior
_PILED = 0.25  # an sd's 5% quantile over its median, which is 0.09 for a half-normal
_MOST_EXTENT = 0.6  # a range of more extents leaves the whole map well correlated
_REMEMBERED = 16  # sets of rows


def _options(use: TermUse) -> tuple[float, int, bool]:
    smoothness = use.options.get("smoothness", 1.5)
    is_sphere = use.options.get("sphere", False)
    if smoothness not in (0.5, 1.5, 2.5):
        raise ValueError(f"In gp(), smoothness must be 0.5, 1.5 or 2.5; got {smoothness!r}.")
    if is_sphere not in (True, False):
        raise ValueError(f"In gp(), sphere must be True or False; got {is_sphere!r}.")
    if len(use.arguments) > 3 or (is_sphere and len(use.arguments) != 2):
        wanted = "a longitude and a latitude" if is_sphere else "one to three coordinates"
        raise ValueError(f"gp() takes {wanted}, with any options by name; got {len(use.arguments)}.")
    neighbours = as_count("neighbours", use.options.get("neighbours", 15))
    check_limit("neighbours", neighbours, MAX_FIELD_NEIGHBOURS)
    return float(smoothness), neighbours, bool(is_sphere)


def _has_any(cells: np.ndarray, data: Data, has_field: np.ndarray) -> np.ndarray:
    """For each row and occasion, whether any outcome with a field has such a cell."""
    return np.asarray(cells.reshape(len(data), -1, data.occasions)[:, has_field].any(axis=1))


@stored_as("field")
@dataclass(frozen=True)
class Field(NamedTerm):
    """Each outcome that has it gets a field of its own. The priors' arrays are over those outcomes."""

    sites: Sites  # of the rows that hold outcomes
    smoothness: float
    neighbours: int
    outcomes: Sequence[Hashable]
    has_field: np.ndarray  # for each of the model's outcomes
    sd_prior: Normal
    range_prior: Normal  # of the range's log
    sd_guess: Array
    # Whether a new site's own part is left unknown, for a row's likelihood to integrate, and is not drawn.
    leaves_new_sites: bool = field(default=False, metadata=NOT_STORED)

    function = "gp"
    label = "gp()"
    option_keys = ("smoothness", "neighbours", "sphere")
    can_skip_outcomes = True
    prior_keys = ("sd_gp_scale", "range_gp_loc", "range_gp_scale")
    has_levels = True

    @classmethod
    def scaled_to(cls, use: TermUse, data: Data, sds: Array, given: GivenPriors) -> Field:
        """By default, 95% of the range's prior lies between the sites' spacing and their extent."""
        smoothness, neighbours, is_sphere = _options(use)
        is_known = _has_any(~data.cells.is_missing, data, use.has_term) & (data.weights[:, None] > 0)
        coordinates = cls.arguments(data)[is_known]
        if not is_sphere:
            warn_of_degrees(use.arguments, coordinates)
        sites = Sites.of(coordinates, is_sphere=is_sphere)
        outcomes = tuple(name for name, has in zip(use.outcomes, use.has_term) if has)
        sd_scale = given.array("sd_gp_scale", WIDTH * sds[use.has_term], outcomes)
        least, most = math.log(sites.spacing), math.log(sites.extent)
        ones = np.ones(len(outcomes))
        range_prior = Normal(
            loc=given.array("range_gp_loc", (least + most) / 2 * ones, outcomes),
            scale=given.array("range_gp_scale", max((most - least) / 4, _LEAST_LOG_SD) * ones, outcomes),
            is_default="range_gp_scale" not in given,
        )
        sd_prior = Normal(0 * ones, sd_scale, "sd_gp_scale" not in given)
        guess = np.minimum(0.7 * sds[use.has_term], sd_scale)
        return cls(sites, smoothness, neighbours, outcomes, use.has_term, sd_prior, range_prior, guess)

    def parameters(self) -> dict[str, Parameter]:
        axes = {"gp_outcome": self.outcomes} if len(self.has_field) > 1 else {}
        values = Parameter({"site": range(len(self.sites))} | axes, is_listed=False)
        return {"sd_gp": Parameter(axes), "range_gp": Parameter(axes), "field_gp": values}

    def priors(self) -> dict[str, Any]:
        return {
            "sd_gp_scale": self.sd_prior.scale,
            "range_gp_loc": self.range_prior.loc,
            "range_gp_scale": self.range_prior.scale,
        }

    def info(self, draws: Draws) -> dict[str, Any]:
        return {"sites": self.sites.coordinates}

    def describe(self) -> dict[str, Any]:
        km = " km" * self.sites.is_sphere
        apart = f"{self.sites.spacing:.3g}{km}"
        prior = self.range_prior
        low, high = (span(np.exp(prior.loc + side * prior.scale)) for side in (-1.96, 1.96))
        return {
            "field": f"Matérn {self.smoothness:g} at {len(self.sites):,} sites, about {apart} apart",
            "prior on sd_gp": f"half-normal({span(self.sd_prior.scale)})",
            "prior on range_gp": f"log-normal, with 95% between {low} and {high}{km}",
        }

    def log_default_priors(self, draws: Draws, units: dict[str, Array]) -> dict[str, Array]:
        """The range's is left out. It is meant to count, and `warn_of_flat_priors` says where it rules."""
        sds = draws["sd_gp"].reshape(*draws["sd_gp"].shape[:2], -1)
        return {"sd_gp_scale": self.sd_prior.log_density(sds)} if self.sd_prior.is_default else {}

    def warn_of_flat_priors(self, draws: Draws, data: Data) -> None:
        sds, ranges = (draws[name].reshape(-1, len(self.outcomes)).T for name in ("sd_gp", "range_gp"))
        for name, sd, reach in zip(self.outcomes, sds, np.median(ranges, axis=1)):
            if np.quantile(sd, 0.05) < _PILED * np.median(sd):
                warn(
                    f"The data cannot tell the field of {name!r} from noise: its sd may be 0, and so the "
                    "priors decide sd_gp and range_gp. Drop gp(), or set its priors to what you know."
                )
            elif reach < self.sites.spacing / 2:
                warn(
                    f"The data cannot tell the field of {name!r} from noise at each site: its range, "
                    f"{reach:.3g}, is below the sites' spacing of {self.sites.spacing:.3g}. So it says "
                    "little of new sites. If each site has an effect of its own, add (1 | site), or keep "
                    "one row for each site."
                )
            elif reach > _MOST_EXTENT * self.sites.extent:
                warn(
                    f"The data cannot tell the field of {name!r} from the intercept: its range, {reach:.3g}, "
                    f"nears the map's extent of {self.sites.extent:.3g}. Predictions hold, but the priors "
                    "decide sd_gp, range_gp and the intercept. Add the coordinates as terms, for a trend."
                )

    def _coordinates(self, data: Data) -> Array:
        """For each row and occasion in turn; NaN where there is none."""
        is_present = _has_any(data.is_present, data, self.has_field)
        return np.where(is_present[..., None], self.arguments(data), np.nan).reshape(is_present.size, -1)

    @cached_property
    def _remembered(self) -> dict[bytes, tuple[Indices, Neighbours | None]]:
        return {}

    def placed(self, data: Data) -> tuple[Indices, Neighbours | None]:
        """`Located.site`, and any new sites' neighbours. Every draw asks for them, so they are remembered."""
        coordinates = self._coordinates(data)
        key = coordinates.tobytes()
        found = self._remembered.get(key)
        if found is None:
            site, new_points = self.sites.locate(coordinates)
            points = np.vstack([self.sites.points, new_points])
            found = (
                site,
                neighbours_of(points, len(self.sites), self.neighbours, self.smoothness)
                if len(new_points)
                else None,
            )
            if len(self._remembered) >= _REMEMBERED:
                self._remembered.clear()
            self._remembered[key] = found
        return found

    def _extended(self, fitted: Array, sd: float, reach: float, new: Neighbours) -> tuple[Array, Array]:
        """The field at the fitted sites and the new ones, and the sd of what it leaves unknown at each.

        The draw is its own seed, so every call agrees.
        """
        rng = generator(zlib.crc32(np.append(fitted[:8], [sd, reach]).tobytes()))
        noise = rng.standard_normal(len(new.parents))
        values = np.append(fitted, sd * noise)
        rows = np.empty((len(new.parents), new.parents.shape[1] + 1))
        extend_field(new, reach / self.sites.unit, new_work(new), rows, values)
        sds = self.leaves_new_sites * sd / rows[:, -1]
        values[len(fitted) :] -= sds * noise
        return values, np.append(np.zeros(len(fitted)), sds)

    def _at_rows(self, data: Data, draw: Draw) -> Array:
        """Those two, as (2, row and occasion, field)."""
        site, new = self.placed(data)
        fitted = draw["field_gp"].reshape(len(self.sites), -1)
        if new is None:
            by_site = np.stack([fitted, np.zeros_like(fitted)])
        else:
            kernels = zip(fitted.T, np.ravel(draw["sd_gp"]).tolist(), np.ravel(draw["range_gp"]).tolist())
            by_site = np.stack([self._extended(*each, new) for each in kernels], axis=-1)
        return by_site[:, site] * (site >= 0)[:, None]

    def fitted_to(self, data: Data) -> Field:
        """With the same priors, on the sites of only those rows."""
        return replace(self, sites=Sites.of(self._coordinates(data), is_sphere=self.sites.is_sphere))

    def _by_latent(self, by_visit: Array, data: Data) -> Array:
        """From (row and occasion, field) to (row, latent normal)."""
        shares = np.zeros((len(data), len(self.has_field), data.occasions))
        shares[:, self.has_field] = by_visit.reshape(len(data), data.occasions, -1).swapaxes(1, 2)
        return shares.reshape(len(data), -1)

    def means(self, data: Data, draw: Draw) -> Array:
        """At new sites the field is drawn, jointly and given the fitted ones, as a part of the draw."""
        return self._by_latent(self._at_rows(data, draw)[0], data)

    def unknown_loadings(self, data: Data, draw: Draw) -> Array | None:
        """In an average over new levels, coordinates of NaN stand for a site far from the fitted ones."""
        is_unknown = np.isnan(self.arguments(data)).any(axis=2).reshape(-1, 1)
        is_left = self.leaves_new_sites and self.placed(data)[1] is not None
        if not (is_left or is_unknown.any()):
            return None
        left = self._at_rows(data, draw)[1] if is_left else 0.0
        sds = self._by_latent(np.where(is_unknown, np.ravel(draw["sd_gp"]), left), data)
        return sds[..., None] * np.eye(sds.shape[1])

    def write(self, draft: Draft, data: Data, guess: Guess) -> None:
        site, new_points = self.sites.locate(self._coordinates(data))
        points = np.vstack([self.sites.points, new_points])
        count = min(self.neighbours, len(self.sites) - 1)
        parents = neighbours_of(points, 0, count, self.smoothness).parents.astype(np.int64)
        in_stan = StanField(
            points=self.sites.unit * points,
            fitted=len(self.sites),
            parents=np.where(parents < np.arange(len(points))[:, None], parents + 1, 0),
            site=draft.layout.by_row(site.reshape(len(data), -1)),
            smoothness=self.smoothness,
            has_field=self.has_field,
            sd_scale=self.sd_prior.scale,
            guesses=guess.fields,
            range_prior=self.range_prior,
        )
        write_field(draft, in_stan)
