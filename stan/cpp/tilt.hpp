// The twin of tilt.stanfunctions. Its slopes come from the equation that the saddle point solves.
#pragma once

#include "path.hpp"

namespace tmvn {

// Factors the lower triangle of a square matrix in place, and solves for `x`. Returns x' A^-1 x, or NaN.
inline double solve_definite(int K, double* A, double* x) {
  double length = 0;
  for (int j = 0; j < K; ++j) {
    double* column = A + j * K;
    const double inverse = 1 / std::sqrt(column[j]);
    for (int i = j; i < K; ++i) column[i] *= inverse;
    x[j] *= inverse;
    length += x[j] * x[j];
    for (int k = j + 1; k < K; ++k) {
      x[k] -= column[k] * x[j];
      for (int i = k; i < K; ++i) A[i + k * K] -= column[i] * column[k];
    }
  }
  for (int j = K - 1; j >= 0; --j) {
    for (int i = j + 1; i < K; ++i) x[j] -= A[i + j * K] * x[i];
    x[j] /= A[j + j * K];
  }
  return length;
}

class Tilt {
 public:
  Vector shift;  // of each white variable; zero where it would not help

  explicit Tilt(const Box& box) : shift(box.size), box_(box), K_(box.size), C_(K_ * K_), at_(K_) {
    for (int k = 0; k < K_; ++k) {
      for (int j = 0; j <= k; ++j) C(k, j) = box.factor(k, j) / box.factor(k, k);
    }
    solve();
    double bound = 0;
    for (int j = 0; j < K_; ++j) {
      for (int k = j + 1; k < K_; ++k) shift[j] += at_[k].mean * C(k, j);
      bound += at_[j].log_mass + at_[j].mean * (shift[j] - at_[j].centre) + 0.5 * shift[j] * shift[j];
    }
    helps_ = bound < 0.1;
    if (!helps_) std::fill(shift.begin(), shift.end(), 0.0);
  }

  // Adds what the box does by moving its saddle point, where c + m = C C' m.
  void pull_back(const Vector& pulls, const Adjoints& out) {
    if (!helps_) return;
    Vector system(K_ * K_), given(K_), white(K_), pushed(K_);
    for (int k = 0; k < K_; ++k) {
      for (int j = 0; j <= k; ++j) {
        for (int i = 0; i <= j; ++i) system[k + j * K_] += C(k, i) * C(j, i);
        if (j < k) given[k] += C(k, j) * pulls[j];
      }
      system[k + k * K_] += at_[k].variance / std::max(1 - at_[k].variance, 1e-100);
    }
    Vector solved = given;
    if (!std::isfinite(solve_definite(K_, system.data(), solved.data()))) return;
    for (int j = 0; j < K_; ++j) {
      for (int k = j; k < K_; ++k) white[j] += C(k, j) * at_[k].mean, pushed[j] += C(k, j) * solved[k];
    }
    for (int k = 0; k < K_; ++k) {
      const Moments& m = at_[k];
      double rest = given[k], stretch = 0;
      for (int j = 0; j <= k; ++j) rest -= C(k, j) * pushed[j];
      for (int j = 0; j < k; ++j) {
        const double slope = m.mean * (pulls[j] - pushed[j]) - solved[k] * white[j];
        out.factor(k, j) += slope / box_.factor(k, k);
        stretch += slope * C(k, j);
      }
      const double pull = m.variance < 0.5 ? solved[k] / (1 - m.variance) : rest / m.variance;
      const double a = unit(box_.lb, k), b = unit(box_.ub, k), both = pull * (1 - m.variance);
      const double upper = pull * times(b - m.centre - m.mean, m.at_upper);
      stretch += a == -kInfinity ? b * both : a * both + times(b - a, upper);
      add_slope(box_, k, {both, stretch, upper}, out);
    }
  }

 private:
  struct Moments {
    double centre, mean, variance, log_mass, at_upper;  // the mean is measured from the centre
  };
  using Point = std::vector<Moments>;

  Box box_;
  int K_;
  Vector C_;
  Point at_;
  bool helps_;

  double& C(int k, int j) { return C_[k + j * K_]; }
  double unit(const double* bound, int k) const { return (bound[k] - box_.mu[k]) / box_.factor(k, k); }

  Moments moments(int k, double c) const {
    const double scale = box_.factor(k, k), w = (box_.ub[k] - box_.lb[k]) / scale;
    const double a = std::max(unit(box_.lb, k) - c, c - unit(box_.ub, k));
    const Cell cell = cut(box_.mu[k] + scale * c, scale, box_.lb[k], box_.ub[k], nullptr);
    double variance = 1 - cell.mass.stretch - cell.mass.shift * cell.mass.shift;
    if (is_thin(a, w)) {
      variance = w * w / 12;
    } else if (a >= 30) {  // the difference cancels, and the density is nearly exponential
      const double rate = a + std::min(3 / a, 0.5 * w), fall = std::exp(-w * rate);
      variance = 1 / (rate * rate) - times(w * w / ((1 - fall) * (1 - fall)), fall);
    }
    return {c, -cell.mass.shift, std::max(variance, 1e-200), cell.log_mass, cell.mass.upper};
  }

  // The function that the saddle point maximises. Leaves C^-1 (c + m) in `white`.
  double height(const Point& point, Vector& white) {
    double sum = 0;
    for (int k = 0; k < K_; ++k) {
      white[k] = point[k].centre + point[k].mean;
      for (int j = 0; j < k; ++j) white[k] -= C(k, j) * white[j];
      sum += 0.5 * (point[k].mean * point[k].mean - white[k] * white[k]) + point[k].log_mass;
    }
    return sum;
  }

  // The centre that moves a truncated mean by `move`, or most of the way to its bound.
  Moments moved(int k, double move, bool is_mild) const {
    Moments m = at_[k];
    const double width = (box_.ub[k] - box_.lb[k]) / box_.factor(k, k);
    if (width < 1e-3 && std::abs(move) * width < m.variance) return moments(k, m.centre + move / m.variance);
    const double here = m.centre + m.mean, spread = std::sqrt(m.variance);
    const double goal = here + clamp(move, -0.9 * std::max(here - unit(box_.lb, k), spread),
                                     0.9 * std::max(unit(box_.ub, k) - here, spread));
    double low = -kInfinity, high = kInfinity;
    for (int newton = 0; newton < 60; ++newton) {
      const double gap = goal - m.centre - m.mean, trial = m.centre + gap / m.variance;
      (gap > 0 ? low : high) = m.centre;
      m = moments(k, trial >= low && trial <= high ? trial : 0.5 * (low + high));
      if (is_mild && at_[k].variance > 0.02) break;
      const double left = goal - m.centre - m.mean;
      if (left * left < 1e-24 * m.variance + 1e-29 * (m.centre * m.centre + m.mean * m.mean)) break;
    }
    return m;
  }

  Vector precision() {
    Vector inverse(K_ * K_), product(K_ * K_);
    for (int j = 0; j < K_; ++j) {
      double* column = &inverse[j * K_];
      column[j] = 1;
      for (int k = j; k < K_; ++k) {
        for (int i = k + 1; i < K_; ++i) column[i] -= C(i, k) * column[k];
      }
      for (int k = 0; k <= j; ++k) product[j + k * K_] = lanes().dot(K_ - j, column + j, &inverse[j + k * K_]);
    }
    return product;
  }

  void solve() {
    Point trial(K_);
    Vector white(K_), move(K_), system;
    for (int k = 0; k < K_; ++k) {
      double c = 0;
      for (int j = 0; j < k; ++j) c += C(k, j) * trial[j].mean;
      at_[k] = moments(k, 0);
      trial[k] = moments(k, c);
    }
    if (height(trial, white) > height(at_, white)) at_.swap(trial);
    const Vector base = precision();
    bool is_mild = true;
    for (int k = 0; k < K_; ++k) is_mild &= base[k + k * K_] < 100;
    for (int newton = 0; newton < 100; ++newton) {
      const double level = height(at_, white);
      system = base;
      for (int k = K_ - 1; k >= 0; --k) {
        for (int i = k + 1; i < K_; ++i) white[k] -= C(i, k) * white[i];
        move[k] = at_[k].mean - white[k];
        system[k + k * K_] += 1 / at_[k].variance - 1 + 1e-14 * base[k + k * K_];
      }
      const double decrement = solve_definite(K_, system.data(), move.data());
      bool improved = false;
      for (int halving = 0; halving < 50 && !improved && std::isfinite(decrement); ++halving) {
        for (int k = 0; k < K_; ++k) trial[k] = moved(k, std::ldexp(move[k], -halving), is_mild);
        improved = decrement < 1e-8 || height(trial, white) > level;
      }
      if (improved) at_.swap(trial);
      if (!improved || decrement < 1e-8) return;
    }
  }
};

}  // namespace tmvn
