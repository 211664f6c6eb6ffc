// The log-probability of a box with its slopes: the twin of `tmvn_impl_log_bounded`.
#pragma once

#include "bivariate.hpp"
#include "points.hpp"
#include "tilt.hpp"

namespace tmvn {

// Adjoints with their storage: mu, lb, ub, L, and then `extra` numbers.
struct Gradient {
  Vector numbers;

  Adjoints reset(int K, std::size_t extra) {
    numbers.resize(static_cast<std::size_t>(K) * (K + 3) + extra);
    std::memset(numbers.data(), 0, numbers.size() * sizeof(double));
    return {K, K, &numbers[0], &numbers[3 * K], &numbers[K], &numbers[2 * K]};
  }
};

inline double* extra_of(const Adjoints& adjoints) { return &adjoints.factor(0, adjoints.size); }

// Holds the scratch space for boxes of up to K variables.
class Integrator {
 public:
  Integrator(int K, Points points) : points_(K, points), layers_(K), pulls_(K * kStrip), centres_(K) {}

  // The box is that of row n, from 0.
  double log_bounded(const Box& box, int n, const Adjoints* out, double* point_slopes) {
    const int K = box.size;
    if (K == 1) {
      const Cell cell = cut(box.mu[0], box.L[0], box.lb[0], box.ub[0], nullptr);
      if (out) add_slope(box, 0, cell.mass, *out);
      return cell.log_mass;
    }
    if (K == 2) return log_bivariate(box, out);
    points_.start_row(n, K);
    Tilt tilt(box);
    Vector pulls(K);
    const double value = ghk(box, tilt.shift.data(), out, point_slopes, pulls.data());
    if (out) tilt.pull_back(pulls, *out);
    return value;
  }

 private:
  RowPoints points_;
  std::vector<Layer> layers_;
  Vector pulls_, centres_;
  Gradient sums_;

  // Leaves one strip of points' log weights.
  void sweep(const Box& box, const double* tilt, int first, int count, double* weights) {
    const Lanes& each = lanes();
    const int width = padded(count);
    Given given;
    given.has_z = false;
    std::fill_n(given.density, width, 1.0);
    std::fill_n(given.u, width, 0.5);
    Weights masses(width);
    for (int k = 0; k < box.size; ++k) {
      const bool draws = k + 1 < box.size;
      if (draws) points_.fill(k, first, count, given.u);
      each.repeat(width, centres_[k], box.lb[k], box.ub[k], given);
      each.add_centres(width, k, &box.factor(k, 0), box.stride, layers_.data(), given.centre);
      each.cut(width, given, box.factor(k, k), draws, layers_[k], masses);
      if (draws) each.add(width, -tilt[k], layers_[k].white, masses.log);
    }
    each.settle(width, masses);
    std::fill(std::copy_n(masses.log, count, weights), weights + width, -kInfinity);
  }

  // Adds a strip's slopes to `sums`, whose extra numbers are those in the tilt and then in the points.
  void sweep_back(const Box& box, const double* tilt, int first, int count, const double* weights,
                  const Adjoints& sums, double* extra) {
    const Lanes& each = lanes();
    const int width = padded(count), K = box.size;
    Strip *pulls = reinterpret_cast<Strip*>(pulls_.data()), slopes[3];
    std::fill_n(pulls_.data(), K * kStrip, 0.0);
    for (int k = 0; k < K - 1; ++k) {
      for (int i = 0; i < width; ++i) pulls[k][i] = -tilt[k] * weights[i];
      extra[k] -= each.dot(width, weights, layers_[k].white);
    }
    for (int k = K - 1; k >= 0; --k) {
      add_slope(box, k, each.pull_back(width, k, &box.factor(k, 0), box.stride, layers_.data(), weights, pulls,
                                       slopes, &sums.factor(k, 0)), sums);
      for (int i = 0; i < (points_.slopes && k + 1 < K ? count : 0); ++i) {
        extra[K + first + i + static_cast<std::size_t>(k) * points_.M] = pulls[k][i] * layers_[k].base[i];
      }
    }
  }

  double ghk(const Box& box, const double* tilt, const Adjoints* out, double* point_slopes, double* tilt_slopes) {
    const int K = box.size;
    const Adjoints sums = sums_.reset(box.stride, K + points_.slopes);
    double top = -kInfinity, total = 0, *extra = extra_of(sums);
    for (int k = 0; k < K; ++k) {
      centres_[k] = box.mu[k];
      for (int j = 0; j <= k; ++j) centres_[k] += box.factor(k, j) * tilt[j];
    }
    for (int first = 0; first < points_.M; first += kStrip) {
      const int count = std::min(kStrip, points_.M - first);
      Strip weights;
      sweep(box, tilt, first, count, weights);
      const double highest = *std::max_element(weights, weights + count);
      if (first > 0 && highest > top) {
        const double shrink = std::exp(top - highest);
        total *= shrink;
        for (double& each : sums_.numbers) each *= shrink;
      }
      top = std::max(top, highest);
      total += lanes().exponentiate(padded(count), top, weights);
      if (out) sweep_back(box, tilt, first, count, weights, sums, extra);
    }
    const double value = top + std::log(total / points_.M) - 0.5 * lanes().dot(K, tilt, tilt);
    if (!out) return value;
    const double share = 1 / total;
    for (int j = 0; j < K; ++j) {
      out->mu[j] += share * sums.mu[j], out->lb[j] += share * sums.lb[j], out->ub[j] += share * sums.ub[j];
      for (int k = j; k < K; ++k) out->factor(k, j) += share * (sums.factor(k, j) + sums.mu[k] * tilt[j]);
      tilt_slopes[j] = share * (extra[j] + lanes().dot(K - j, sums.mu + j, &box.factor(j, j))) - tilt[j];
    }
    for (std::size_t i = 0; i < points_.slopes; ++i) point_slopes[i] = share * extra[K + i];
    return value;
  }
};

}  // namespace tmvn
