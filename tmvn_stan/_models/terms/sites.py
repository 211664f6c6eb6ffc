"""A field's sites: their common frame, their order, and each one's nearest earlier ones."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy  # which loads spatial on first use

from ..._base.errors import warn
from ..._base.limits import MAX_FIELD_PAIRS, check_limit
from ..._base.storable import stored_as
from ..._base.types import Array, Indices
from ..._kernels.gp.vecchia import LANES, Neighbours
from ..._problem.vecchia import earlier_neighbours, maximin_order

_EARTH_RADIUS = 6371.0088  # km
_DIGITS = 9  # of a map's width, to which two sites are one
_NO_PARENT = 1e30  # the distance to one that a site lacks
_CONTINENT = 20  # degrees


def on_sphere(degrees: Array) -> Array:
    """From longitude and latitude to points in km, whose distances are chords."""
    if (np.abs(degrees) > [360, 90]).any():
        raise ValueError(
            "With sphere=True, gp() takes the longitude and then the latitude, in degrees. These reach "
            f"{np.abs(degrees[:, 0]).max():.6g} and {np.abs(degrees[:, 1]).max():.6g}."
        )
    east, north = np.radians(degrees.T)
    return _EARTH_RADIUS * np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def warn_of_degrees(names: tuple[str, ...], coordinates: Array) -> None:
    """Warn of what seem to be longitudes and latitudes, over an area where a degree's length varies."""
    spans = np.ptp(coordinates, axis=0)
    reaches = np.sort(np.abs(coordinates).max(axis=0))
    if len(names) != 2 or (reaches > [90, 360]).any() or spans.max() < _CONTINENT:
        return
    is_named = any(re.search(r"(?<![a-z])(lon|lng|lat)", name.lower()) for name in names)
    starts_at_zero = (np.abs(coordinates.min(axis=0)) < 0.1 * spans).all()
    is_about_zero = (np.abs(coordinates.mean(axis=0)) < 0.1 * spans).all() and spans.max() < 200
    if is_named or not (starts_at_zero or is_about_zero):
        warn(
            f"{names[0]!r} and {names[1]!r} look like degrees, and span {spans.max():.0f} of them, so plain "
            "distances are distorted. If they are, write gp(longitude, latitude, sphere=True)."
        )


def neighbours_of(points: Array, known: int, count: int, smoothness: float) -> Neighbours:
    """For the points after the first `known`."""
    count = min(count, len(points) - 1)
    a, b = np.tril_indices(count + 1, -1)
    sites = np.arange(known, len(points))
    mend = "Use fewer neighbours or fewer sites."
    check_limit("The number of pairs of a field's neighbours", len(sites) * len(a), MAX_FIELD_PAIRS, mend)
    parents = np.tile(np.arange(count), (len(sites), 1))
    parents[max(count - known, 0) :] = np.sort(earlier_neighbours(points, count, known), axis=1)
    distances = np.full((-(-len(sites) // LANES), len(a), LANES), _NO_PARENT)
    for block in range(len(distances)):
        own = slice(block * LANES, (block + 1) * LANES)
        members = np.column_stack([parents[own], sites[own]])
        is_real = np.column_stack([parents[own] < sites[own, None], np.ones(len(members), bool)])
        apart = np.linalg.norm(points[members[:, a]] - points[members[:, b]], axis=-1)
        distances[block, :, : len(members)] = np.where(is_real[:, a] & is_real[:, b], apart, _NO_PARENT).T
    return Neighbours(known, parents.astype(np.uint32), distances, float(smoothness))


def _in_maximin_order(points: Array) -> tuple[Array, Indices]:
    """The distinct points, and each point's place among them."""
    distinct, kinds = np.unique(points + 0.0, axis=0, return_inverse=True)
    order = maximin_order(distinct, scipy.spatial.KDTree(distinct))
    return distinct[order], np.argsort(order)[kinds.ravel()]


class Located(NamedTuple):
    """Where some rows lie."""

    site: Indices  # of each, among the fitted sites and then the new ones; -1 if it is not known
    new_points: Array


@stored_as("sites")
@dataclass(frozen=True)
class Sites:
    """The points are in maximin order, in a frame where the map starts at 0 and is 1 wide."""

    points: Array
    origin: Array
    unit: float
    is_sphere: bool

    @classmethod
    def of(cls, coordinates: Array, *, is_sphere: bool) -> Sites:
        placed = on_sphere(coordinates) if is_sphere else coordinates
        origin, unit = placed.min(axis=0), float(np.ptp(placed, axis=0).max()) or 1.0
        points, _ = _in_maximin_order(((placed - origin) / unit).round(_DIGITS))
        if len(points) < 3:
            raise ValueError(f"gp() needs data at three or more distinct sites; got {len(points)}.")
        return cls(points, origin, unit, is_sphere)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def _tree(self) -> scipy.spatial.KDTree:
        return scipy.spatial.KDTree(self.points)

    @cached_property
    def spacing(self) -> float:
        """The mean distance from a site to the nearest before it, which near twins hardly change."""
        nearest = earlier_neighbours(self.points, 1)[:, 0]
        return self.unit * float(np.linalg.norm(self.points[1:] - self.points[nearest], axis=1).mean())

    @property
    def extent(self) -> float:
        """About the greatest distance between two sites."""
        return self.unit * float(np.linalg.norm(self.points - self.points[1], axis=1).max())

    @property
    def coordinates(self) -> Array:
        """As the table has them."""
        placed = self.origin + self.unit * self.points
        if not self.is_sphere:
            return placed
        x, y, z = placed.T
        return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))

    def locate(self, coordinates: Array) -> Located:
        """A row of NaN is not known."""
        is_known = ~np.isnan(coordinates).any(axis=1)
        placed = on_sphere(coordinates[is_known]) if self.is_sphere else coordinates[is_known]
        points = ((placed - self.origin) / self.unit).round(_DIGITS)
        gaps, found = self._tree.query(points)
        is_new = gaps > 2 * 10.0**-_DIGITS
        new_points = points[:0]
        if is_new.any():
            new_points, places = _in_maximin_order(points[is_new])
            found[is_new] = len(self) + places
        site = np.full(len(coordinates), -1)
        site[is_known] = found
        return Located(site, new_points)
