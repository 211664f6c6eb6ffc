// The twins of `tmvn_impl_sparse_sweep`, of the functions that find its weights, and of a Matern field.
#pragma once

#include <stdexcept>
#include <string>

#include "lanes.hpp"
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

struct MaternOperands {
  Operand sites;
  double smoothness;
  Operand range, nugget;
};

// Calls `use(k, values, by_log_range, by_nugget)` for each site in turn. Their elements are `kSites` apart.
template <typename Use>
void for_each_regression(const MaternOperands& in, const Parents& parents, Use use) {
  const std::size_t K = parents.size();
  const int J = parents[0].size(), dimensions = in.sites.size / K, length = (J + 1) * kSites;
  const double per_distance = std::sqrt(2 * in.smoothness) / in.range.values[0];
  Memory scratch(false);
  const Regressions found = {J,
                             dimensions,
                             in.smoothness,
                             in.nugget.values[0],
                             scratch.take<double>(length * dimensions),
                             scratch.take<double>(length),
                             scratch.take<double>(2 * length * (J + 1)),
                             scratch.take<double>(length),
                             scratch.take<double>(length),
                             scratch.take<double>(length),
                             in.nugget.nodes != nullptr};
  for (std::size_t first = 0; first < K; first += kSites) {
    for (int i = 0; i < kSites; ++i) {
      const std::size_t k = std::min(first + i, K - 1);
      for (int j = 0; j <= J; ++j) {
        const int parent = j < J ? parents[k][j] : k + 1;
        const double* point = in.sites.values + (parent ? parent - 1 : k);
        found.is_absent[j * kSites + i] = !parent;
        for (int d = 0; d < dimensions; ++d) {  // from the site, lest a far origin cost digits
          found.points[(j * dimensions + d) * kSites + i] = per_distance * (point[d * K] - in.sites.values[k + d * K]);
        }
      }
    }
    lanes().regress(found);
    for (std::size_t i = 0; i < kSites && first + i < K; ++i) {
      if (!(found.values[J * kSites + i] > 0)) {
        throw std::domain_error("row " + std::to_string(first + i + 1) + " of sites is too near its parents; raise nugget");
      }
      use(first + i, found.values + i, found.by_log_range + i, found.by_nugget + i);
    }
  }
}

template <typename T>
void matern_weights(Memory& memory, MaternOperands in, const Parents& parents, T* out) {
  const std::size_t K = parents.size(), J = parents[0].size(), count = K * (J + 1);
  double *values = memory.take<double>(count), *by_log_range = memory.take<double>(count);
  double* by_nugget = memory.take<double>(count);
  for_each_regression(in, parents, [&](std::size_t k, const double* own, const double* moved, const double* spread) {
    for (std::size_t j = 0; j <= J; ++j) {
      values[k + j * K] = own[j * kSites];
      by_log_range[k + j * K] = moved[j * kSites], by_nugget[k + j * K] = spread[j * kSites];
    }
  });
  finish(memory, values, count, out, [=](vari** results) {
    double in_log_range = 0, in_nugget = 0;
    for (std::size_t i = 0; i < count; ++i) {
      in_log_range += results[i]->adj_ * by_log_range[i], in_nugget += results[i]->adj_ * by_nugget[i];
    }
    in.range.add_adjoint(0, in_log_range / in.range.values[0]), in.nugget.add_adjoint(0, in_nugget);
  });
}

// The weights stay plain numbers, so Stan's tape gets one node a site.
template <typename T>
void matern_field(Memory& memory, Operand z, MaternOperands in, const Parents& given, T* out) {
  const std::size_t K = given.size(), J = given[0].size();
  int* parents = memory.take<int>(K * J);
  double *weights = memory.take<double>(K * J), *sds = memory.take<double>(K), *values = memory.zeros(K + 1);
  double *by_log_range = memory.take<double>(K), *by_nugget = memory.take<double>(K);  // with the parents held
  for_each_regression(in, given, [&](std::size_t k, const double* own, const double* moved, const double* spread) {
    sds[k] = own[J * kSites];
    double value = sds[k] * z.values[k];
    double in_range = moved[J * kSites] * z.values[k], in_nugget = spread[J * kSites] * z.values[k];
    for (std::size_t j = 0; j < J; ++j) {
      const double parent = values[parents[k * J + j] = given[k][j]];  // a 0 stands first, for no parent
      value += (weights[k * J + j] = own[j * kSites]) * parent;
      in_range += moved[j * kSites] * parent, in_nugget += spread[j * kSites] * parent;
    }
    values[k + 1] = value, by_log_range[k] = in_range, by_nugget[k] = in_nugget;
  });
  finish(memory, values + 1, K, out, [=](vari** results) {
    double* in_values = values;
    std::fill_n(in_values, K + 1, 0.0);
    double in_log_range = 0, in_nugget = 0;
    for (std::size_t k = K; k-- > 0;) {
      const double in_value = in_values[k + 1] + results[k]->adj_;
      z.add_adjoint(k, in_value * sds[k]);
      in_log_range += in_value * by_log_range[k], in_nugget += in_value * by_nugget[k];
      for (std::size_t j = 0; j < J; ++j) in_values[parents[k * J + j]] += in_value * weights[k * J + j];
    }
    in.range.add_adjoint(0, in_log_range / in.range.values[0]), in.nugget.add_adjoint(0, in_nugget);
  });
}

}  // namespace tmvn
