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

// `weight` is the adjoint of the log weight. `pulls` holds those of the values, then of the later centres.
inline void walk_back(const Box& box, int count, const Cell* cells, double weight, double* pulls,
                      const Adjoints& out, double* z_slopes) {
  const auto dot = lanes().dot;
  for (int k = count - 1; k >= 0; --k) {
    const Cell& cell = cells[k];
    const double on_white = dot(box.size - k, &box.factor(k, k), pulls + k);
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
