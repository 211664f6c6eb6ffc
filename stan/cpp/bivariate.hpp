// The twin of bivariate.stanfunctions. Its slopes are taken under the integral.
#pragma once

#include "path.hpp"

namespace tmvn {

inline double window(double x, double rho, double s, double a2, double b2) {
  double run = 0, rise = 30;
  for (int piece = 1; piece <= 3; ++piece) {
    const double here = x + run, edge = piece == 1 ? a2 : b2;
    if (piece < 3 && !(rho * here < edge)) continue;
    const double curvature = piece == 2 ? 1 : 1 / (s * s), slope = piece == 2 ? here : (here - rho * edge) * curvature;
    const double root = std::sqrt(slope * slope + 2 * curvature * rise);
    double reach = slope > 0 ? 2 * rise / (root + slope) : (root - slope) / curvature;
    if (piece == 3 || rho * (here + reach) <= edge || rho < 1e-3) return run + reach;
    reach = edge / rho - here;
    run += reach;
    rise -= reach * (slope + 0.5 * curvature * reach);
    if (rise <= 0) return run;
  }
  return run;
}

struct Panels {
  double from, ends[6];  // of the first white variable; the ends are measured from `from`
  int count;
};

inline Panels place_panels(const Box& box) {
  const double lean = box.factor(1, 0), scale = std::hypot(lean, box.factor(1, 1));
  const double rho = std::abs(lean) / scale, s = box.factor(1, 1) / scale;
  const double a1 = (box.lb[0] - box.mu[0]) / box.L[0], b1 = (box.ub[0] - box.mu[0]) / box.L[0];
  const double low = (box.lb[1] - box.mu[1]) / scale, high = (box.ub[1] - box.mu[1]) / scale;
  const double a2 = lean < 0 ? -high : low, b2 = lean < 0 ? -low : high, w2 = (box.ub[1] - box.lb[1]) / scale;
  const double peak = clamp(rho * clamp(0, a2, b2), a1, b1);
  const double from = std::max(a1, peak - window(-peak, rho, s, -b2, -a2));
  const double to = std::min(b1, peak + window(peak, rho, s, a2, b2));
  const double span = from == a1 && to == b1 ? (box.ub[0] - box.lb[0]) / box.L[0] : to - from;
  Panels panels = {from, {0}, 0};
  for (int i = 1; i <= (rho > 0.4 ? 4 : 0); ++i) {
    const double edge = i <= 2 ? a2 : b2;
    if (std::isinf(edge) || !(i == 1 || i == 4 || w2 > 14 * s)) continue;
    const double end = (edge + (i == 2 ? 7 : i == 3 ? -7 : 0) * s) / rho - from;
    if (end > panels.ends[panels.count] + 1e-3 * s && end < span - 1e-3 * s) panels.ends[++panels.count] = end;
  }
  panels.ends[++panels.count] = span;
  return panels;
}

inline double log_bivariate(const Box& box, const Adjoints* out) {
  static_assert(sizeof kNodes == sizeof(Strip), "a panel is one strip");
  const Panels panels = place_panels(box);
  const double lean = box.factor(1, 0), scale = box.factor(1, 1);
  Given given;
  given.has_z = true;
  std::fill_n(given.lb, kStrip, box.lb[1]);
  std::fill_n(given.ub, kStrip, box.ub[1]);
  Layer layers[5];
  Strip x[5], weights[5];
  double top = -kInfinity, total = 0;
  for (int p = 0; p < panels.count; ++p) {
    const double span = panels.ends[p + 1] - panels.ends[p], log_span = std::log(span);
    Weights masses(kStrip);
    for (int i = 0; i < kStrip; ++i) {
      x[p][i] = panels.from + panels.ends[p] + span * kNodes[i];
      given.centre[i] = box.mu[1] + lean * x[p][i];
      masses.log[i] = kLogNodeWeights[i] + log_span + log_phi(x[p][i]);
    }
    lanes().cut(kStrip, given, scale, false, layers[p], masses);
    lanes().settle(kStrip, masses);
    std::copy_n(masses.log, kStrip, weights[p]);
    top = std::max(top, *std::max_element(weights[p], weights[p] + kStrip));
  }
  for (int p = 0; p < panels.count; ++p) total += lanes().exponentiate(kStrip, top, weights[p]);
  const double value = top + std::log(total);
  if (!out) return value;

  Slope first = {0, 1, 0}, second = {};
  for (int p = 0; p < panels.count; ++p) {
    for (int i = 0; i < kStrip; ++i) {
      const double weight = weights[p][i] * (1 / total), shift = weight * layers[p].mass[0][i];
      const double along = -weight * x[p][i] - lean / scale * shift;  // the integrand's slope in x
      first.shift += along, first.stretch += along * x[p][i];
      second.shift += shift;
      second.stretch += weight * layers[p].mass[1][i];
      if (layers[p].two_sided) second.upper += weight * layers[p].mass[2][i];
      out->factor(1, 0) -= shift * x[p][i] * (1 / scale);
    }
  }
  if (box.lb[0] != -kInfinity && box.ub[0] != kInfinity) {
    const double b = (box.ub[0] - box.mu[0]) / box.L[0];
    first.upper = std::exp(log_phi(b) + cut(box.mu[1] + lean * b, scale, box.lb[1], box.ub[1], nullptr).log_mass - value);
  }
  add_slope(box, 0, first, *out);
  add_slope(box, 1, second, *out);
  return value;
}

}  // namespace tmvn
