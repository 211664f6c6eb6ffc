// `cut` and its reverse pass on a strip of rows or points at once, in vector instructions.
// The wide instructions are chosen when the program runs, so an executable moves between processors.
#pragma once

#include <cstdint>
#include <cstring>

#include "cell.hpp"

namespace tmvn {

constexpr int kStrip = 32;
using Strip = double[kStrip];

// What one variable of a strip is given. Unused lanes hold any valid cell.
struct Given {
  Strip centre, lb, ub;
  Strip u, v, density;  // the quantile's level, 1 - u, and du/dz
  Strip z;              // read only if `has_z`
  bool has_z;
};

// What it leaves for the later variables and for the reverse pass.
struct Layer {
  Strip white, base, mass[3], move[3];  // slopes in the order of `Slope`
  bool two_sided;                       // if no lane is, `upper` is neither kept nor needed
};

// Masses are multiplied, and their log is taken once: a lane's log weight is log + log(factor).
struct Weights {
  Strip log, factor;

  explicit Weights(int count) { std::fill_n(log, count, 0.0), std::fill_n(factor, count, 1.0); }
};

// The regressions of `kSites` sites on their J parents, under a Matern kernel. The lanes are innermost in each array.
constexpr int kSites = 4;
struct Regressions {
  int J, dimensions;
  double smoothness, nugget;
  double* points;     // [J + 1][dimensions]: the parents and then the site, times sqrt(2 smoothness) / range
  double* is_absent;  // [J + 1]: 1 for a parent that the site lacks, and else 0
  double* work;       // [2][J + 1][J + 1]
  // [J + 1] each: the weights and then the conditional sd, which is NaN if the kernel is singular; and their slopes.
  double *values, *by_log_range, *by_nugget;
  bool needs_by_nugget;
};

struct Lanes {
  // Fills u, v and density from z.
  void (*levels)(int count, Given& given);
  // Gives every lane one cell, and fills v from u.
  void (*repeat)(int count, double centre, double lb, double ub, Given& given);
  // Adds to the centres row k of L, whose elements are `stride` apart, times the earlier white values.
  void (*add_centres)(int count, int k, const double* row, int stride, const Layer* layers, double* centre);
  void (*cut)(int count, const Given& given, double scale, bool draws, Layer& layer, Weights& weights);
  // Moves the factors into the logs.
  void (*settle)(int count, Weights& weights);
  // The white value alone of one cell (a, b), as `cut` has it; NaN if that would leave it to `cut_one`.
  double (*white)(double a, double b, double u, double v);
  // From the adjoints of the log weights and of layer k's white values: each lane's slopes, their
  // sums, and what they add to row k of L and to the earlier `pulls`.
  Slope (*pull_back)(int count, int k, const double* row, int stride, const Layer* layers, const double* weight,
                     Strip* pulls, Strip* slopes, double* row_slopes);
  // Replaces each x by exp(x - top), and returns their sum.
  double (*exponentiate)(int count, double top, double* x);
  double (*dot)(int count, const double* x, const double* y);
  void (*add)(int count, double multiple, const double* x, double* to);
  void (*regress)(const Regressions& sites);
};

// Lanes too far out or too thin for the polynomials, and observed cells.
__attribute__((noinline)) inline double cut_one(int i, const Given& given, double scale, bool draws, Layer& layer) {
  const double z = !draws ? 0 : given.has_z ? given.z[i] : quantile(given.u[i]);
  const Cell cell = cut(given.centre[i], scale, given.lb[i], given.ub[i], draws ? &z : nullptr);
  layer.white[i] = cell.white;
  layer.base[i] = given.has_z ? cell.base : cell.base / phi(z);
  layer.mass[0][i] = cell.mass.shift, layer.mass[1][i] = cell.mass.stretch, layer.mass[2][i] = cell.mass.upper;
  layer.move[0][i] = cell.move.shift, layer.move[1][i] = cell.move.stretch, layer.move[2][i] = cell.move.upper;
  return cell.log_mass;
}

namespace narrow {
#define TMVN_WIDTH 2
#include "lanes_body.hpp"
#undef TMVN_WIDTH
}  // namespace narrow

// On Windows g++ misaligns wide vectors on the stack.
#if defined(__x86_64__) && !defined(_WIN32) && !defined(TMVN_NARROW)
#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif
namespace wide {
#define TMVN_WIDTH 4
#include "lanes_body.hpp"
#undef TMVN_WIDTH
}  // namespace wide
#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

inline const Lanes& lanes() {
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? wide::kLanes : narrow::kLanes;
}
#else
inline const Lanes& lanes() { return narrow::kLanes; }
#endif

// Loops run over whole vectors, so a count of lanes is rounded up.
inline int padded(int count) { return (count + 3) / 4 * 4; }

}  // namespace tmvn
