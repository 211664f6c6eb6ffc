// The twins of `tmvn_impl_sparse_sweep`, and of the functions that find its weights.
#pragma once

#include <stdexcept>
#include <string>

#include "operands.hpp"
#include "path.hpp"

namespace tmvn {

using Parents = std::vector<std::vector<int>>;

struct SparseOperands {
  Operand z, mu, weights, sd, lb, ub;
};

// What the reverse pass needs of one element.
struct SparseStep {
  Slope mass, move;
  double white, base, deviation;
};

template <typename T>
void sparse_sweep(Memory& memory, SparseOperands in, const Parents& given, bool has_values, T* out) {
  const std::size_t K = in.mu.size, J = in.weights.size / K;
  int* parents = memory.take<int>(K * J);
  SparseStep* steps = memory.take<SparseStep>(K);
  double* values = memory.take<double>(2 * K);
  double last_sd = 1, log_sd = 0;
  for (std::size_t k = 0, used = 0; k < K; ++k) {
    const double sd = in.sd.values[k], lb = in.lb.values[k], ub = in.ub.values[k];
    double centre = in.mu.values[k];
    for (std::size_t j = 0; j < J; ++j) {
      const int parent = parents[k * J + j] = given[k][j] - 1;
      if (parent >= 0) centre += in.weights.values[k + j * K] * steps[parent].deviation;
    }
    if (lb == ub) {
      if (sd != last_sd) last_sd = sd, log_sd = std::log(sd);
      const double a = (lb - centre) / sd;
      values[k] = lb, values[K + k] = log_phi(a) - log_sd;
      steps[k] = {{-a, 1 - a * a, 0}, {1, a, 0}, a, 0, lb - in.mu.values[k]};
    } else {
      const Cell cell = cut(centre, sd, lb, ub, in.z.values + used++);
      values[k] = cell.value, values[K + k] = cell.log_mass;
      steps[k] = {cell.mass, cell.move, cell.white, cell.base, cell.value - in.mu.values[k]};
    }
  }
  finish(memory, has_values ? values : values + K, has_values ? 2 * K : K, out, [=](vari** results) {
    double* in_deviations = values;
    std::fill_n(in_deviations, K, 0.0);
    for (std::size_t k = K, used = in.z.size; k-- > 0;) {
      const SparseStep& step = steps[k];
      const double sd = in.sd.values[k], lb = in.lb.values[k], ub = in.ub.values[k];
      const double in_value = in_deviations[k] + (has_values ? results[k]->adj_ : 0);
      const double in_white = in_value * sd, in_log = results[has_values ? K + k : k]->adj_;
      const Slope slope = {in_log * step.mass.shift + in_white * step.move.shift,
                           in_log * step.mass.stretch + in_white * step.move.stretch,
                           in_log * step.mass.upper + in_white * step.move.upper};
      const double in_centre = in_value - slope.shift / sd;
      double in_lb = 0, in_ub = 0;
      if (in.lb.nodes || in.ub.nodes) add_to_bounds(slope, sd, lb, ub, in_lb, in_ub);
      in.lb.add_adjoint(k, in_lb), in.ub.add_adjoint(k, in_ub);
      in.mu.add_adjoint(k, in_centre - in_deviations[k]);
      in.sd.add_adjoint(k, in_value * step.white - slope.stretch / sd);
      if (lb != ub) in.z.add_adjoint(--used, in_white * step.base);
      for (std::size_t j = 0; j < J; ++j) {
        const int parent = parents[k * J + j];
        if (parent < 0) continue;
        in.weights.add_adjoint(k + j * K, in_centre * steps[parent].deviation);
        in_deviations[parent] += in_centre * in.weights.values[k + j * K];
      }
    }
  });
}

// Elements with the gap of the one before share its nodes, so even series cost two.
template <typename T>
void ar1_weights(const double* gaps, int count, const T& rho, T* out) {
  using std::pow;
  using std::sqrt;
  T weight = 0, sd = 1;
  const T zero = 0, one = 1;
  double last = kInfinity;
  for (int k = 0; k < count; ++k) {
    const double gap = gaps[k];
    if (gap != last && gap != kInfinity) {
      weight = gap == 1 ? rho : pow(rho, gap);
      sd = sqrt((1 - weight) * (1 + weight));
      last = gap;
    }
    out[k] = gap == kInfinity ? zero : weight;
    out[count + k] = gap == kInfinity ? one : sd;
  }
}

// The Matern correlation at t = sqrt(2 smoothness) distance / range, and its slope in the log of the range.
inline void matern(double t, double smoothness, double& value, double& slope) {
  const double decay = std::exp(-t);
  value = decay * (smoothness == 0.5 ? 1 : smoothness == 1.5 ? 1 + t : 1 + t + t * t / 3);
  slope = decay * t * (smoothness == 0.5 ? 1 : smoothness == 1.5 ? t : t * (1 + t) / 3);
}

// Solves L L' x = b in place. L is `size` by `size`, by rows that are `stride` apart.
inline void solve_factored(const double* L, int size, int stride, double* x) {
  for (int a = 0; a < size; ++a) {
    for (int b = 0; b < a; ++b) x[a] -= L[a * stride + b] * x[b];
    x[a] /= L[a * stride + a];
  }
  for (int a = size - 1; a >= 0; --a) {
    x[a] /= L[a * stride + a];
    for (int b = 0; b < a; ++b) x[b] -= L[a * stride + b] * x[a];
  }
}

template <typename T>
void matern_weights(Memory& memory, Operand sites, const Parents& parents, double smoothness, Operand range,
                    Operand nugget, T* out) {
  const std::size_t K = parents.size(), dimensions = sites.size / K;
  const int J = parents[0].size(), stride = J + 1;
  const double per_distance = std::sqrt(2 * smoothness) / range.values[0];
  double *values = memory.zeros(K * stride), *by_range = memory.zeros(K * stride), *by_nugget = memory.zeros(K * stride);
  Vector L(stride * stride), slopes(stride * stride), weights(stride), moved(stride), spread(stride);
  std::vector<int> own(stride), slot(stride);
  for (std::size_t k = 0; k < K; ++k) {
    int count = 0;
    for (int j = 0; j < J; ++j) {
      if (parents[k][j] > 0) own[count] = parents[k][j] - 1, slot[count++] = j;
    }
    own[count] = k;
    for (int a = 0; a <= count; ++a) {
      for (int b = 0; b <= a; ++b) {
        double squared = 0, entry;
        for (std::size_t d = 0; d < dimensions; ++d) {
          squared += stan::math::square(sites.values[own[a] + d * K] - sites.values[own[b] + d * K]);
        }
        matern(per_distance * std::sqrt(squared), smoothness, entry, slopes[a * stride + b]);
        slopes[b * stride + a] = slopes[a * stride + b];
        if (a == b) entry += nugget.values[0];
        if (a == count) weights[b] = entry;
        for (int c = 0; c < b; ++c) entry -= L[a * stride + c] * L[b * stride + c];
        if (a == b && !(entry > 0)) {
          throw std::domain_error("tmvn_matern_weights: row " + std::to_string(k + 1)
                                  + " of sites is too near its parents; raise nugget");
        }
        L[a * stride + b] = a == b ? std::sqrt(entry) : entry / L[b * stride + b];
      }
    }
    solve_factored(L.data(), count, stride, weights.data());
    double variance_by_range = 0, variance_by_nugget = 1;
    for (int a = 0; a < count; ++a) {
      moved[a] = slopes[count * stride + a];
      for (int b = 0; b < count; ++b) moved[a] -= slopes[a * stride + b] * weights[b];
      variance_by_range -= weights[a] * (slopes[count * stride + a] + moved[a]);
      variance_by_nugget += weights[a] * weights[a];
      spread[a] = -weights[a];
    }
    solve_factored(L.data(), count, stride, moved.data());
    if (nugget.nodes) solve_factored(L.data(), count, stride, spread.data());
    for (int a = 0; a < count; ++a) {
      const std::size_t at = k + slot[a] * K;
      values[at] = weights[a], by_range[at] = moved[a], by_nugget[at] = spread[a];
    }
    const double sd = values[k + J * K] = L[count * stride + count];
    by_range[k + J * K] = variance_by_range / (2 * sd), by_nugget[k + J * K] = variance_by_nugget / (2 * sd);
  }
  finish(memory, values, K * stride, out, [=](vari** results) {
    for (std::size_t i = 0; i < K * stride; ++i) {
      range.add_adjoint(0, results[i]->adj_ * by_range[i] / range.values[0]);
      nugget.add_adjoint(0, results[i]->adj_ * by_nugget[i]);
    }
  });
}

}  // namespace tmvn
