// One vector's way through a box, variable after variable, and the reverse pass along it.
#pragma once

#include <vector>

#include "lanes.hpp"

namespace tmvn {

using Vector = std::vector<double>;

// Views of a problem's arguments, or of the adjoints that are added to. L is stored by columns.
template <typename Number>
struct Arguments {
  int size, stride;
  Number *mu, *L, *lb, *ub;

  Number& factor(int k, int j) const { return L[k + static_cast<std::size_t>(j) * stride]; }
  Arguments after(int first) const {
    return {size - first, stride, mu + first, &factor(first, first), lb + first, ub + first};
  }
};
using Box = Arguments<const double>;
using Adjoints = Arguments<double>;  // `walk_back` alone takes a null L

// Hands a cell's slopes to its bounds. An infinite bound gets none.
inline void add_to_bounds(Slope slope, double scale, double lb, double ub, double& lb_slope, double& ub_slope) {
  const double upper = ub == kInfinity ? 0 : lb == -kInfinity ? slope.shift : slope.upper;
  if (lb != -kInfinity) lb_slope += (slope.shift - upper) / scale;
  ub_slope += upper / scale;
}

inline void add_slope(const Box& box, int k, Slope slope, const Adjoints& out) {
  const double scale = box.factor(k, k);
  out.mu[k] -= slope.shift / scale;
  if (out.L) out.factor(k, k) -= slope.stretch / scale;
  add_to_bounds(slope, scale, box.lb[k], box.ub[k], out.lb[k], out.ub[k]);
}

// Takes the first `count` variables, at the medians if z is null, and returns their log weight.
// `centres` is left with the conditional means of the others.
inline double walk(const Box& box, int count, const double* z, Cell* cells, double* centres) {
  const double median = 0;
  double log_weight = 0;
  std::copy(box.mu, box.mu + box.size, centres);
  for (int k = 0; k < count; ++k) {
    cells[k] = cut(centres[k], box.factor(k, k), box.lb[k], box.ub[k], z ? z + k : &median);
    log_weight += cells[k].log_mass;
    const double white = cells[k].white, *column = &box.factor(0, k);
    for (int i = k + 1; i < box.size; ++i) centres[i] += column[i] * white;
  }
  return log_weight;
}

// `walk` through a whole box. Only the white values wait on each other, so the rest is done in lanes.
inline double walk_in_lanes(const Box& box, const double* z, Cell* cells, double* centres) {
  if (box.size < 6) return walk(box, box.size, z, cells, centres);
  const Lanes& each = lanes();
  double log_weight = 0;
  std::copy(box.mu, box.mu + box.size, centres);
  for (int first = 0; first < box.size; first += kStrip) {
    const int count = std::min(kStrip, box.size - first), width = padded(count);
    Given given;
    given.has_z = true;
    bool easy[kStrip];
    for (int i = 0; i < width; ++i) {
      given.z[i] = i < count ? z[first + i] : 0;
      given.centre[i] = 0, given.lb[i] = -kInfinity, given.ub[i] = kInfinity;
    }
    each.levels(width, given);
    for (int i = 0, k = first; i < count; ++i, ++k) {
      const double scale = box.factor(k, k), lb = box.lb[k], ub = box.ub[k];
      const double inverse = 1 / scale, a = (lb - centres[k]) * inverse, b = (ub - centres[k]) * inverse;
      const bool is_free = lb == -kInfinity && ub == kInfinity;
      double white = is_free ? std::nan("") : each.white(a, b, given.u[i], given.v[i]);
      if ((easy[i] = white == white)) {
        given.lb[i] = a, given.ub[i] = b;
        cells[k].white = white, cells[k].value = clamp(centres[k] + scale * white, lb, ub);
      } else {
        cells[k] = cut(centres[k], scale, lb, ub, z + k);
        white = cells[k].white, log_weight += cells[k].log_mass;
      }
      if (k + 1 == box.size) break;
      centres[k + 1] += white * box.factor(k + 1, k);
      if (k + 2 < box.size) each.add(box.size - k - 2, white, &box.factor(k + 2, k), centres + k + 2);
    }
    Layer layer;
    Weights masses(width);
    each.cut(width, given, 1, true, layer, masses);
    each.settle(width, masses);
    for (int i = 0; i < count; ++i) {
      if (!easy[i]) continue;
      Cell& cell = cells[first + i];
      log_weight += cell.log_mass = masses.log[i];
      cell.mass = {layer.mass[0][i], layer.mass[1][i], layer.two_sided ? layer.mass[2][i] : 0};
      cell.move = {layer.move[0][i], layer.move[1][i], layer.two_sided ? layer.move[2][i] : 0};
      cell.base = layer.base[i];
    }
  }
  return log_weight;
}

// `weight` is the adjoint of the log weight. `pulls` holds those of the values, then of the later centres.
inline void walk_back(const Box& box, int count, const Cell* cells, double weight, double* pulls,
                      const Adjoints& out, double* z_slopes) {
  const auto dot = lanes().dot;
  for (int k = count - 1; k >= 0; --k) {
    const Cell& cell = cells[k];
    // The last pulls to be made are kept out of the vector loop, which would have to wait for them.
    const double* column = &box.factor(k, k);
    const int later = box.size - k - 1, ready = std::max(later - 3, 0);
    double on_white = column[0] * pulls[k] + dot(ready, column + later + 1 - ready, pulls + box.size - ready);
    for (int i = later - ready; i > 0; --i) on_white += column[i] * pulls[k + i];
    if (out.L) {
      for (int i = k; i < box.size; ++i) out.factor(i, k) += pulls[i] * cell.white;
    }
    const Slope slope = {weight * cell.mass.shift + on_white * cell.move.shift,
                         weight * cell.mass.stretch + on_white * cell.move.stretch,
                         weight * cell.mass.upper + on_white * cell.move.upper};
    out.mu[k] += pulls[k];
    add_slope(box, k, slope, out);
    pulls[k] -= slope.shift / box.factor(k, k);
    if (z_slopes) z_slopes[k] += on_white * cell.base;
  }
}

}  // namespace tmvn
