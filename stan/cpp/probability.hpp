// The log-probability of a box with its slopes: the twin of `tmvn_impl_log_bounded`.
#pragma once

#include "bivariate.hpp"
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

struct Points {
  int M;
  const double* u;     // stored by columns
  std::size_t slopes;  // how many they need: none, unless they are parameters
};

// Holds the scratch space for boxes of up to K variables.
class Integrator {
 public:
  Integrator(int K, Points points) : points_(points), layers_(K), cells_(K), pulls_(K * kStrip), centres_(K) {}

  // `depth` is minus the log weight of the median path, or NaN if the caller does not know it.
  double log_bounded(const Box& box, double depth, const Adjoints* out, double* point_slopes) {
    const int K = box.size;
    if (K == 1) {
      const Cell cell = cut(box.mu[0], box.L[0], box.lb[0], box.ub[0], nullptr);
      if (out) add_slope(box, 0, cell.mass, *out);
      return cell.log_mass;
    }
    if (K == 2) return log_bivariate(box, out);
    if (!(depth <= 7)) depth = -walk(box, K, nullptr, cells_.data(), centres_.data());
    if (depth <= 7) return ghk(box, nullptr, out, point_slopes, nullptr);

    const double ramp = depth < 10 ? (depth - 7) / 3 : 1, fade = ramp * ramp * (3 - 2 * ramp);
    Tilt tilt(box);
    Vector shift = tilt.shift, pulls(K);
    for (double& each : shift) each *= fade;
    const double value = ghk(box, shift.data(), out, point_slopes, pulls.data());
    if (!out) return value;
    const double on_depth = lanes().dot(K, pulls.data(), tilt.shift.data()) * 2 * ramp * (1 - ramp);
    for (double& each : pulls) each *= fade;
    tilt.pull_back(pulls, *out);
    std::fill(pulls.begin(), pulls.end(), 0.0);
    if (ramp < 1) walk_back(box, K, cells_.data(), -on_depth, pulls.data(), *out, nullptr);
    return value;
  }

 private:
  Points points_;
  std::vector<Layer> layers_;
  std::vector<Cell> cells_;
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
      if (draws) std::copy_n(points_.u + first + static_cast<std::size_t>(k) * points_.M, count, given.u);
      each.repeat(width, centres_[k], box.lb[k], box.ub[k], given);
      each.add_centres(width, k, &box.factor(k, 0), box.stride, layers_.data(), given.centre);
      each.cut(width, given, box.factor(k, k), draws, layers_[k], masses);
      if (tilt && draws) each.add(width, -tilt[k], layers_[k].white, masses.log);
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
    for (int k = 0; k < (tilt ? K - 1 : 0); ++k) {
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
      for (int j = 0; j <= (tilt ? k : -1); ++j) centres_[k] += box.factor(k, j) * tilt[j];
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
    const double value = top + std::log(total / points_.M) - (tilt ? 0.5 * lanes().dot(K, tilt, tilt) : 0);
    if (!out) return value;
    const double share = 1 / total;
    for (int j = 0; j < K; ++j) {
      out->mu[j] += share * sums.mu[j], out->lb[j] += share * sums.lb[j], out->ub[j] += share * sums.ub[j];
      for (int k = j; k < K; ++k) out->factor(k, j) += share * (sums.factor(k, j) + (tilt ? sums.mu[k] * tilt[j] : 0));
      if (tilt) tilt_slopes[j] = share * (extra[j] + lanes().dot(K - j, sums.mu + j, &box.factor(j, j))) - tilt[j];
    }
    for (std::size_t i = 0; i < points_.slopes; ++i) point_slopes[i] = share * extra[K + i];
    return value;
  }
};

}  // namespace tmvn
