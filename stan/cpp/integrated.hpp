// The integrated form of censored rows: the twin of `tmvn_impl_integrated_rows`.
#pragma once

#include <map>

#include "latent.hpp"
#include "probability.hpp"

namespace tmvn {

// The factor F of some variables in a new order: L[order] = F Q, where Q has orthonormal rows.
class Refactored {
 public:
  Refactored(int K, const double* L) : K_(K), L_(L) {}

  const double* factor(const std::vector<int>& order) {
    const int count = order.size();
    unchanged_ = true;
    for (int k = 0; k < count; ++k) unchanged_ &= order[k] == k;
    if (unchanged_) return L_;
    if (order != order_) {
      order_ = order;
      F_.assign(K_ * K_, 0.0);
      Q_.resize(K_ * K_);
      for (int k = 0; k < count; ++k) orthogonalise(k);
    }
    return F_.data();
  }

  // Adds the adjoint of the last factor to that of L.
  void pull_back(const Adjoints& of_factor, int count, double* out) {
    if (unchanged_) {
      for (int i = 0; i < K_ * K_; ++i) out[i] += of_factor.L[i];
      return;
    }
    rows_.assign(count * K_, 0.0);
    for (int k = 0; k < count; ++k) {
      for (int j = 0; j <= k; ++j) {
        const double product = lanes().dot(count - k, &F_[k + k * K_], &of_factor.factor(k, j));
        add(&rows_[k * K_], product, &Q_[j * K_]);
        if (j < k) add(&rows_[j * K_], product, &Q_[k * K_]);
      }
    }
    for (int k = count - 1; k >= 0; --k) {
      for (int i = k + 1; i < count; ++i) add(&rows_[k * K_], -F_[i + k * K_], &rows_[i * K_]);
      for (int j = 0; j < K_; ++j) out[order_[k] + j * K_] += rows_[k * K_ + j] /= F_[k + k * K_];
    }
  }

 private:
  int K_;
  const double* L_;
  bool unchanged_ = true;
  std::vector<int> order_;
  Vector F_, Q_, rows_;  // Q and rows are stored by rows

  void add(double* to, double multiple, const double* row) const {
    for (int i = 0; i < K_; ++i) to[i] += multiple * row[i];
  }

  void orthogonalise(int k) {
    double* row = &Q_[k * K_];
    for (int j = 0; j < K_; ++j) row[j] = L_[order_[k] + j * K_];
    for (int j = 0; j < k; ++j) {
      F_[k + j * K_] = lanes().dot(K_, row, &Q_[j * K_]);
      add(row, -F_[k + j * K_], &Q_[j * K_]);
    }
    F_[k + k * K_] = std::sqrt(lanes().dot(K_, row, row));
    for (int j = 0; j < K_; ++j) row[j] /= F_[k + k * K_];
  }
};

inline std::size_t slopes_per_row(int K, Points points) { return static_cast<std::size_t>(K) * (K + 3) + points.slopes; }

// Fills `log_lik`. If `slopes` is given, it gets each row's gradient, laid out as a `Gradient`.
inline void integrate_rows(const Rows& rows, Points points, double* log_lik, double* slopes) {
  const int K = rows.K;
  Integrator integrator(K, points);
  Refactored refactored(K, rows.L);
  Gradient gradient;
  std::vector<int> order;
  std::vector<Cell> cells(K);
  Vector mu(K), lb(K), ub(K), centres(K);
  for (int n = 0; n < rows.N; ++n) {
    order.clear();
    for (int k = 0; k < K; ++k) {
      if (rows.lb[rows.at(n, k)] == rows.ub[rows.at(n, k)]) order.push_back(k);
    }
    const int seen = order.size();
    for (int k = 0; k < K; ++k) {
      const double low = rows.lb[rows.at(n, k)], high = rows.ub[rows.at(n, k)];
      if (low != high && (low != -kInfinity || high != kInfinity)) order.push_back(k);
    }
    const int count = order.size();
    for (int k = 0; k < count; ++k) {
      const std::size_t cell = rows.at(n, order[k]);
      mu[k] = rows.mu[cell], lb[k] = rows.lb[cell], ub[k] = rows.ub[cell];
    }
    const Box box = {count, K, mu.data(), refactored.factor(order), lb.data(), ub.data()};
    const Adjoints sorted = gradient.reset(K, 0);
    double* own = slopes ? slopes + n * slopes_per_row(K, points) : nullptr;
    if (own) std::fill_n(own, slopes_per_row(K, points), 0.0);
    log_lik[n] = walk(box, seen, nullptr, cells.data(), centres.data());
    if (count > seen) {
      Box rest = box.after(seen);
      rest.mu = &centres[seen];
      const Adjoints of_rest = sorted.after(seen);
      log_lik[n] += integrator.log_bounded(rest, n, own ? &of_rest : nullptr, own ? own + K * (K + 3) : nullptr);
    }
    if (!own) continue;
    std::copy_n(sorted.mu, count, centres.begin());
    walk_back(box, seen, cells.data(), 1, centres.data(), sorted, nullptr);
    for (int k = 0; k < count; ++k) {
      own[order[k]] = sorted.mu[k], own[K + order[k]] = sorted.lb[k], own[2 * K + order[k]] = sorted.ub[k];
    }
    refactored.pull_back(sorted, count, own + 3 * K);
  }
}

// `integrate_rows` for one row on its own points. A loop over rows with one mean asks for the same many times,
// so the answer at each shift is kept until the arguments change.
inline void integrate_lone_row(const Rows& row, Points points, double* log_lik, double* slopes) {
  static thread_local Vector last_asked;
  static thread_local std::map<int, Vector> answers;  // the value, and then any slopes
  Vector asked = {static_cast<double>(points.counts[0]), slopes ? 1.0 : 0.0};
  for (const double* each : {row.mu, row.lb, row.ub}) asked.insert(asked.end(), each, each + row.K);
  asked.insert(asked.end(), row.L, row.L + row.K * row.K);
  if (asked != last_asked) {
    answers.clear();
    last_asked.swap(asked);
  }
  Vector& answer = answers[points.counts[0] ? points.skipped : 0];  // an exact integral has no points to shift
  if (answer.empty()) {
    Vector found(1 + (slopes ? slopes_per_row(row.K, points) : 0));
    integrate_rows(row, points, &found[0], slopes ? &found[1] : nullptr);
    answer.swap(found);
  }
  *log_lik = answer[0];
  std::copy(answer.begin() + 1, answer.end(), slopes);
}

}  // namespace tmvn
