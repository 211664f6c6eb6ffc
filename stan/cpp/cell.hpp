// One normal variable cut to an interval: its log mass, a quantile, and the slopes of both.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "tables.hpp"

namespace tmvn {

constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kLogRoot2Pi = 0.91893853320467274178;
constexpr double kRoot2Pi = 2.50662827463100050242;

// Slopes in the standardised bounds a and b, in the combinations that do not cancel on a thin interval.
struct Slope {
  double shift;    // d/da + d/db
  double stretch;  // a d/da + b d/db
  double upper;    // d/db
};

struct Cell {
  double log_mass, white, value;  // value = centre + scale * white, within the bounds
  Slope mass, move;               // of log_mass, and of white
  double base;                    // d white / d z
};

inline double clamp(double x, double low, double high) { return x < low ? low : x > high ? high : x; }
inline double log_phi(double x) { return -0.5 * x * x - kLogRoot2Pi; }
inline double phi(double x) { return x * x > 1400 ? 0 : std::exp(log_phi(x)); }
inline double upper_tail(double x) { return 0.5 * std::erfc(x * 0.70710678118654752440); }
inline double times(double bound, double slope) { return slope == 0 ? 0 : bound * slope; }

inline double log_add(double x, double y) {
  const double top = std::max(x, y);
  return top == -kInfinity ? top : top + std::log1p(std::exp(std::min(x, y) - top));
}

// Mills' ratio Phi(-x) / phi(x).
inline double mills(double x) {
  if (x < 30) return upper_tail(x) * kRoot2Pi * std::exp(0.5 * x * x);
  const double r = 1 / (x * x);
  return (1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r * (1 - 9 * r * (1 - 11 * r)))))) / x;
}

inline double log_upper_tail(double x) {
  return x < 0 ? std::log1p(-upper_tail(-x)) : log_phi(x) + std::log(mills(x));
}

// The quantile of p, for p from 1e-100 to 1/2.
inline double body_quantile(double p) {
  const double depth = std::sqrt(-2 * std::log(p)), y = (1 / std::sqrt(depth) - 0.57) * (1 / 0.36);
  double even = 0, odd = 0;
  for (int i = sizeof kQuantile / sizeof(double); i > 0; i -= 2) {
    even = even * (y * y) + kQuantile[i - 2];
    odd = odd * (y * y) + kQuantile[i - 1];
  }
  return depth * (even + y * odd);
}

// The t with log(Phi(-(from + t)) / phi(from)) = goal, for from >= 0. Newton's steps fall onto it from above.
inline double tail_offset(double from, double goal) {
  const double drop = std::max(std::log(mills(from)) - goal, 0.0);
  double t = drop > 0 ? 2 * drop / (from + std::sqrt(from * from + 2 * drop)) : 0;
  for (int newton = 0; newton < 12; ++newton) {
    const double ratio = mills(from + t), step = (std::log(ratio) - t * (from + 0.5 * t) - goal) * ratio;
    t += step;
    if (std::abs(step) < 1e-9 * ratio) break;
  }
  return t;
}

inline double quantile(double p) {
  const double tail = std::min(p, 1 - p);
  const double x = tail > 1e-100 ? body_quantile(tail) : -tail_offset(0, std::log(tail) + kLogRoot2Pi);
  return p < 0.5 ? x : -x;
}

inline bool is_thin(double a, double w) { return w < 0.03 && std::abs(w * a) < 0.03; }

// The mean of phi(a + t) / phi(a) over a thin interval 0 < t < w.
inline double thin_average(double a, double w) {
  const double t1 = 0.11270166537925831148 * w, t3 = 0.88729833462074168852 * w;
  return (5 * std::exp(-t1 * (a + 0.5 * t1)) + 8 * std::exp(-0.5 * w * (a + 0.25 * w))
          + 5 * std::exp(-t3 * (a + 0.5 * t3))) / 18;
}

// The next four take an interval (a, b) of width w with a + b >= 0, and leave white - a in `value`.

inline void thin_cell(double a, double w, const double* z, Cell& cell) {
  const double average = thin_average(a, w), density = 1 / (w * average);
  const double fall = std::expm1(-w * (a + 0.5 * w));
  cell.log_mass = log_phi(a) - std::log(density);
  cell.mass = {fall * density, (a * fall + w * (1 + fall)) * density, (1 + fall) * density};
  if (!z) return;
  const double u = upper_tail(-*z), v = upper_tail(*z);
  double t = u * w;
  for (int newton = 0; newton < 3; ++newton) {
    t -= (t * thin_average(a, t) - u * w * average) * std::exp(t * (a + 0.5 * t));
  }
  const double rise = std::exp(t * (a + 0.5 * t)), low = v * rise, high = u * rise * (1 + fall);
  cell.white = a + t;
  cell.value = t;
  cell.move = {low + high, a * (low + high) + w * high, high};
  cell.base = phi(*z) * rise / density;
}

// Plain probabilities are exact enough in the body, and several times cheaper than logs.
inline bool body_cell(double a, double b, const double* z, Cell& cell) {
  if (!(a < 8) || (z && !(std::abs(*z) < 8))) return false;
  const double near = upper_tail(std::abs(a)), above = b < 37 ? upper_tail(b) : 0;
  const double mass = (a > 0 ? near : 1 - near) - above, at_a = phi(a), at_b = phi(b);
  const double low = at_a / mass, high = at_b / mass;
  cell.log_mass = std::log(mass);
  cell.mass = {high - low, times(b, high) - times(a, low), high};
  if (!z) return true;
  const double small = upper_tail(std::abs(*z)), u = *z < 0 ? small : 1 - small, v = *z < 0 ? 1 - small : small;
  const double p = (a > 0 ? 1 - near : near) + u * mass, q = above + v * mass;
  cell.white = p < q ? body_quantile(p) : -body_quantile(q);
  cell.value = cell.white - a;
  const double spread = std::exp(-log_phi(cell.white)), from_a = v * at_a * spread, from_b = u * at_b * spread;
  cell.move = {from_a + from_b, times(a, from_a) + times(b, from_b), from_b};
  cell.base = mass * phi(*z) * spread;
  return true;
}

// For a >= 0, with probabilities in units of phi(a).
inline void tail_cell(double a, double b, double w, const double* z, Cell& cell) {
  const double log_fall = -w * (a + 0.5 * w), fall = std::exp(log_fall), share = mills(a) - fall * mills(b);
  const double log_share = std::log(share), shift = (fall - 1) / share;
  cell.log_mass = log_phi(a) + log_share;
  cell.mass = {shift, a * shift + times(w, fall / share), fall / share};
  if (!z) return;
  const double log_v = log_upper_tail(*z), goal = log_add(log_fall + std::log(mills(b)), log_v + log_share);
  const double t = tail_offset(a, goal), ratio = mills(a + t), low = std::exp(log_v - goal) * ratio;
  const double high = std::exp(log_upper_tail(-*z) + log_fall - goal) * ratio;
  cell.white = a + t;
  cell.value = t;
  cell.move = {low + high, a * (low + high) + times(w, high), high};
  cell.base = std::exp(log_share + log_phi(*z) - goal) * ratio;
}

// For a < 0 and a far z.
inline void straddling_cell(double a, double b, double z, Cell& cell) {
  body_cell(a, b, nullptr, cell);
  const double log_u = log_upper_tail(-z), log_v = log_upper_tail(z);
  const double log_p = log_add(log_upper_tail(-a), log_u + cell.log_mass);
  const double log_q = log_add(log_upper_tail(b), log_v + cell.log_mass), log_tail = std::min(log_p, log_q);
  const double depth = tail_offset(0, log_tail + kLogRoot2Pi), ratio = mills(depth);
  const double low = std::exp(log_v + log_phi(a) - log_tail) * ratio;
  const double high = std::exp(log_u + log_phi(b) - log_tail) * ratio;
  cell.white = log_p < log_q ? -depth : depth;
  cell.value = cell.white - a;
  cell.move = {low + high, times(a, low) + times(b, high), high};
  cell.base = std::exp(cell.log_mass + log_phi(z) - log_tail) * ratio;
}

// N(centre, scale^2) on (lb, ub), at its Phi(z) quantile if z is given. Equal bounds are an observed value.
inline Cell cut(double centre, double scale, double lb, double ub, const double* z) {
  const double a = (lb - centre) / scale, b = (ub - centre) / scale, w = (ub - lb) / scale;
  if (lb == ub) return {log_phi(a) - std::log(scale), a, lb, {-a, 1 - a * a, 0}, {1, a, 0}, 0};
  if (lb == -kInfinity && ub == kInfinity) return {0, z ? *z : 0, centre + (z ? scale * *z : 0), {}, {}, 1};
  const bool flips = a + b < 0;
  const double from = flips ? -b : a, to = flips ? -a : b, turned = z ? flips ? -*z : *z : 0;
  const double* base = z ? &turned : nullptr;
  Cell cell{};
  if (is_thin(from, w)) {
    thin_cell(from, w, base, cell);
  } else if (!body_cell(from, to, base, cell)) {
    from >= 0 ? tail_cell(from, to, w, base, cell) : straddling_cell(from, to, turned, cell);
  }
  if (flips) {
    cell.white = -cell.white;
    cell.mass = {-cell.mass.shift, cell.mass.stretch, cell.mass.upper - cell.mass.shift};
    cell.move = {cell.move.shift, -cell.move.stretch, cell.move.shift - cell.move.upper};
  }
  // Measured from the near bound, a thin or far interval keeps its digits.
  const double from_bound = flips ? ub - scale * cell.value : lb + scale * cell.value;
  cell.value = clamp(from > -1 ? from_bound : centre + scale * cell.white, lb, ub);
  return cell;
}

}  // namespace tmvn
