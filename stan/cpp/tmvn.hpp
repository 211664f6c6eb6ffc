// The hot functions of the Stan library, with hand-derived reverse passes. Each has a twin of the
// same name in Stan, which is the reference, and trusts the checks that Stan has made.
#pragma once

#ifdef __FAST_MATH__
#error "tmvn needs infinities, so it cannot be built with -ffast-math"
#endif

#include "operands.hpp"

#include "counts.hpp"
#include "integrated.hpp"
#include "sparse.hpp"

namespace tmvn {

template <typename T>
void transform(Memory& memory, Operand z, Operand mu, Operand L, Operand lb, Operand ub, T* out) {
  const int K = mu.size;
  const Box box = {K, K, mu.values, L.values, lb.values, ub.values};
  Cell* cells = memory.take<Cell>(K);
  double* values = memory.take<double>(K + 1);
  values[K] = walk_in_lanes(box, z.values, cells, values);
  for (int k = 0; k < K; ++k) values[k] = cells[k].value;
  double* slopes = memory.zeros(4 * K + (L.nodes ? L.size : 0));
  finish(memory, values, K + 1, out, [=](vari** results) {
    const Adjoints adjoints = {K, K, slopes + K, L.nodes ? slopes + 4 * K : nullptr, slopes + 2 * K, slopes + 3 * K};
    for (int k = 0; k < K; ++k) values[k] = results[k]->adj_;
    walk_back(box, K, cells, results[K]->adj_, values, adjoints, slopes);
    z.flush(slopes), mu.flush(adjoints.mu), L.flush(adjoints.L), lb.flush(adjoints.lb), ub.flush(adjoints.ub);
  });
}

template <typename T>
void latent_sweep(Memory& memory, Operand z, Operand mu, Operand L, Operand lb, Operand ub, int N, int K,
                  int columns, T* out) {
  const Rows rows = {N, K, mu.values, L.values, lb.values, ub.values};
  int* places = memory.take<int>(rows.at(0, columns));
  place_latents(rows, columns, places);
  const int shown = columns == K ? K : 0, taped = std::is_same<T, var>::value ? K : 0;
  Layer* tape = memory.take<Layer>(static_cast<std::size_t>(strips(N)) * taped + K);
  double* values = memory.take<double>(rows.at(kStrip, shown + 1));
  for (int first = 0; first < N; first += kStrip) {
    Layer* layers = tape + static_cast<std::size_t>(first / kStrip) * taped;
    sweep_rows(rows, first, columns, z.values, places, layers, values + rows.at(first, shown));
    for (int k = 0; k < shown; ++k) std::copy_n(layers[k].white, std::min(kStrip, N - first), values + rows.at(first, k));
  }
  const bool bounds_move = lb.nodes || ub.nodes;
  const Table<double> slopes = {N, K, memory.zeros(mu.size), memory.zeros(L.size),
                                bounds_move ? memory.zeros(mu.size) : nullptr, bounds_move ? memory.zeros(mu.size) : nullptr};
  double* z_slopes = memory.zeros(z.size);
  Strip* pulls = memory.take<Strip>(K + 1);  // the last is that of the log weights
  finish(memory, values, rows.at(0, shown + 1), out, [=](vari** results) {
    for (int first = 0; first < N; first += kStrip) {
      std::fill_n(&pulls[0][0], (K + 1) * kStrip, 0.0);
      for (int k = 0; k <= shown; ++k) {
        for (int i = 0; i < std::min(kStrip, N - first); ++i) pulls[k < shown ? k : K][i] = results[rows.at(first + i, k)]->adj_;
      }
      sweep_rows_back(rows, first, columns, places, tape + static_cast<std::size_t>(first / kStrip) * K, pulls[K], pulls,
                      slopes, z_slopes);
    }
    z.flush(z_slopes), mu.flush(slopes.mu), L.flush(slopes.L), lb.flush(slopes.lb), ub.flush(slopes.ub);
  });
}

template <typename T>
void integrated_rows(Memory& memory, Operand mu, Operand L, Operand lb, Operand ub, Operand u, int N, int K, int M,
                     const int* counts, int skipped, T* out) {
  const Rows rows = {N, K, mu.values, L.values, lb.values, ub.values};
  const Points points = {M, M ? u.values : nullptr, u.nodes ? u.size : 0, counts, skipped};
  const std::size_t width = slopes_per_row(K, points);
  double* values = memory.take<double>(N);
  double* slopes = std::is_same<T, var>::value ? memory.take<double>(N * width) : nullptr;
  double* of_factor = memory.zeros(L.size);
  (N == 1 && !M ? integrate_lone_row : integrate_rows)(rows, points, values, slopes);
  finish(memory, values, N, out, [=](vari** results) {
    for (int n = 0; n < N; ++n) {
      const double weight = results[n]->adj_, *own = slopes + n * width;
      for (int k = 0; k < K; ++k) {
        mu.add_adjoint(rows.at(n, k), weight * own[k]);
        lb.add_adjoint(rows.at(n, k), weight * own[K + k]);
        ub.add_adjoint(rows.at(n, k), weight * own[2 * K + k]);
      }
      for (std::size_t i = 0; i < L.size; ++i) of_factor[i] += weight * own[3 * K + i];
      for (std::size_t i = 0; i < points.slopes; ++i) u.add_adjoint(i, weight * own[3 * K + L.size + i]);
    }
    L.flush(of_factor);
  });
}

template <typename T>
void count_bounds(Memory& memory, Family family, const std::vector<int>& y, Operand eta, Operand phi,
                  const std::vector<int>& trials, T* out) {
  const std::size_t N = y.size();
  CountBound* bounds = memory.take<CountBound>(2 * N);
  double* values = memory.take<double>(2 * N);
  for (std::size_t n = 0; n < N; ++n) {
    count_interval(family, y[n], eta.values[n], family == kBinomial ? trials[n] : phi.values[0], bounds[n], bounds[N + n]);
    values[n] = bounds[n].score, values[N + n] = bounds[N + n].score;
  }
  finish(memory, values, 2 * N, out, [=](vari** results) {
    for (std::size_t n = 0; n < N; ++n) {
      const double low = results[n]->adj_, high = results[N + n]->adj_;
      eta.add_adjoint(n, low * bounds[n].by_eta + high * bounds[N + n].by_eta);
      phi.add_adjoint(0, low * bounds[n].by_phi + high * bounds[N + n].by_phi);
    }
  });
}

// The log-probabilities of binary outcomes, or their sum. With no outcomes, each is 1.
template <typename T>
void probits(Memory& memory, const int* y, Operand mu, bool is_summed, T* out) {
  const int N = mu.size;
  double *values = memory.take<double>(N + kStrip), *slopes = memory.take<double>(N), total = 0;
  Given given;
  Layer layer;
  for (int first = 0; first < N; first += kStrip) {
    const int count = std::min(kStrip, N - first), width = padded(count);
    fill_strip(given.centre, mu.values + first, count, 0);
    for (int i = 0; i < width; ++i) {
      const int outcome = i >= count ? -1 : y ? y[first + i] : 1;
      given.lb[i] = outcome == 1 ? 0 : -kInfinity, given.ub[i] = outcome == 0 ? 0 : kInfinity;
    }
    Weights weights(width);
    lanes().cut(width, given, 1, false, layer, weights);
    lanes().settle(width, weights);
    for (int i = 0; i < count; ++i) {
      total += values[first + i] = weights.log[i];
      slopes[first + i] = -layer.mass[0][i];
    }
  }
  if (is_summed) values[0] = total;
  finish(memory, values, is_summed ? 1 : N, out, [=](vari** results) {
    for (int n = 0; n < N; ++n) mu.add_adjoint(n, results[is_summed ? 0 : n]->adj_ * slopes[n]);
  });
}

// The position, from 1, of the first pair that `is_bad`, or 0.
template <typename X, typename Y, typename Test>
int first_bad(const X& first, const Y& second, Test is_bad) {
  const auto& x = plain(first);
  const auto& y = plain(second);
  int faults = 0;  // counted first, in a loop with no branch
  for (int i = 0; i < x.size(); ++i) faults += is_bad(stan::math::value_of(x.data()[i]), stan::math::value_of(y.data()[i]));
  for (int i = 0; i < (faults ? x.size() : 0); ++i) {
    if (is_bad(stan::math::value_of(x.data()[i]), stan::math::value_of(y.data()[i]))) return i + 1;
  }
  return 0;
}

inline bool is_bad_cell(double low, double high) { return !(low < high) & ((low != high) | (std::abs(low) == kInfinity)); }

template <typename Lb, typename Ub>
int count_unequal(const Lb& lower, const Ub& upper, int size) {
  const auto& lb = plain(lower);
  const auto& ub = plain(upper);
  int count = 0;
  for (int i = 0; i < size; ++i) count += stan::math::value_of(lb.data()[i]) != stan::math::value_of(ub.data()[i]);
  return count;
}

template <typename T>
int first_non_finite(const T* x, int size) {
  int faults = 0;  // counted first, in a loop with no branch
  for (int i = 0; i < size; ++i) faults += !(std::abs(stan::math::value_of(x[i])) < kInfinity);
  for (int i = 0; i < (faults ? size : 0); ++i) {
    if (!std::isfinite(stan::math::value_of(x[i]))) return i + 1;
  }
  return 0;
}

}  // namespace tmvn

template <typename Z, typename Mu, typename Factor, typename Lb, typename Ub>
auto tmvn_impl_transform(const Z& z, const Mu& mu, const Factor& L, const Lb& lb, const Ub& ub, std::ostream*) {
  using T = tmvn::Scalar<Z, Mu, Factor, Lb, Ub>;
  using tmvn::operand;
  tmvn::Memory m(stan::is_var<T>::value);
  Eigen::Matrix<T, -1, 1> out(mu.size() + 1);
  tmvn::transform(m, operand(m, z), operand(m, mu), operand(m, L), operand(m, lb), operand(m, ub), out.data());
  return out;
}

template <typename Z, typename Mu, typename Factor, typename Lb, typename Ub>
auto tmvn_impl_latent_sweep(const Z& z, const Mu& mu, const Factor& L, const Lb& lb, const Ub& ub, int columns,
                            std::ostream*) {
  using T = tmvn::Scalar<Z, Mu, Factor, Lb, Ub>;
  using tmvn::operand;
  tmvn::Memory m(stan::is_var<T>::value);
  Eigen::Matrix<T, -1, -1> out(mu.rows(), columns == mu.cols() ? columns + 1 : 1);
  tmvn::latent_sweep(m, operand(m, z), operand(m, mu), operand(m, L), operand(m, lb), operand(m, ub), mu.rows(),
                     mu.cols(), columns, out.data());
  return out;
}

template <typename Mu, typename Factor, typename Lb, typename Ub, typename U>
auto tmvn_impl_integrated_rows(const Mu& mu, const Factor& L, const Lb& lb, const Ub& ub, const U& points,
                               const std::vector<int>& counts, int skipped, std::ostream*) {
  using T = tmvn::Scalar<Mu, Factor, Lb, Ub, U>;
  using tmvn::operand;
  tmvn::Memory m(stan::is_var<T>::value);
  Eigen::Matrix<T, -1, 1> out(mu.rows());
  tmvn::integrated_rows(m, operand(m, mu), operand(m, L), operand(m, lb), operand(m, ub), operand(m, points), mu.rows(),
                        mu.cols(), points.rows(), counts.data(), skipped, out.data());
  return out;
}

template <typename Mu, typename Factor, typename Lb, typename Ub, typename U>
auto tmvn_impl_log_probability(const Mu& mu, const Factor& L, const Lb& lb, const Ub& ub, const U& points, int count,
                               int skipped, std::ostream*) {
  using T = tmvn::Scalar<Mu, Factor, Lb, Ub, U>;
  using tmvn::operand;
  tmvn::Memory m(stan::is_var<T>::value);
  T out;
  tmvn::integrated_rows(m, operand(m, mu), operand(m, L), operand(m, lb), operand(m, ub), operand(m, points), 1,
                        mu.size(), points.rows(), &count, skipped, &out);
  return out;
}

template <bool propto, typename X>
double tmvn_impl_may_vary_lpdf(const X&, std::ostream*) {
  return !std::is_arithmetic<X>::value;
}

template <typename V>
int tmvn_impl_first_non_finite(const V& v, std::ostream*) {
  return tmvn::first_non_finite(tmvn::plain(v).data(), v.size());
}

template <typename M>
int tmvn_impl_first_non_finite_cell(const M& x, std::ostream*) {
  return tmvn::first_non_finite(tmvn::plain(x).data(), x.size());
}

template <typename Factor>
int tmvn_impl_first_bad_column(const Factor& factor, std::ostream*) {
  const auto& L = tmvn::plain(factor);
  for (int k = 0; k < L.cols(); ++k) {
    double above = 0;
    for (int i = 0; i < k; ++i) above += stan::math::square(stan::math::value_of(L(i, k)));
    if (above != 0 || L(k, k) <= 0) return k + 1;
  }
  return 0;
}

template <typename Lb, typename Ub>
int tmvn_impl_first_bad_cell(const Lb& lb, const Ub& ub, std::ostream*) {
  return tmvn::first_bad(lb, ub, [](double low, double high) { return tmvn::is_bad_cell(low, high); });
}

template <typename Lb, typename Ub>
int tmvn_impl_first_bad_interval(const Lb& lb, const Ub& ub, std::ostream*) {
  return tmvn::first_bad(lb, ub, [](double low, double high) { return tmvn::is_bad_cell(low, high); });
}

template <typename V>
int tmvn_impl_first_not_positive(const V& v, std::ostream*) {
  return tmvn::first_bad(v, v, [](double x, double) { return !(x > 0) || std::isinf(x); });
}

template <typename Gaps, typename Rho>
int tmvn_impl_first_bad_gap(const Gaps& gaps, const Rho& rho, std::ostream*) {
  const bool is_negative = rho < 0;
  return tmvn::first_bad(gaps, gaps, [=](double x, double) { return !(x > 0) || (is_negative && x != std::floor(x)); });
}

template <typename Lb, typename Ub>
int tmvn_impl_latent_count(const Lb& lb, const Ub& ub, int columns, std::ostream*) {
  return tmvn::count_unequal(lb, ub, lb.rows() * columns);
}

template <typename Lb, typename Ub>
int tmvn_impl_unobserved_count(const Lb& lb, const Ub& ub, std::ostream*) {
  return tmvn::count_unequal(lb, ub, lb.size());
}

template <typename Z, typename Lb, typename Ub>
auto tmvn_impl_latent_slice(const Z& base, const Lb& lb, const Ub& ub, std::ostream*) {
  tmvn::Memory m(false);
  const auto& z = tmvn::plain(base);
  const tmvn::Rows rows = {static_cast<int>(lb.rows()), static_cast<int>(lb.cols()), nullptr, nullptr,
                           tmvn::operand(m, lb).values, tmvn::operand(m, ub).values};
  int* places = m.take<int>(z.size());
  Eigen::Matrix<tmvn::Scalar<Z, Lb, Ub>, -1, 1> out(tmvn::place_latents(rows, z.cols(), places));
  for (int i = 0; i < z.size(); ++i) {
    if (places[i] >= 0) out[places[i]] = z.data()[i];
  }
  return out;
}

template <typename Eta, typename Phi>
auto tmvn_impl_count_bounds(int family, const std::vector<int>& y, const Eta& eta, const Phi& phi,
                            const std::vector<int>& trials, std::ostream*) {
  using T = stan::return_type_t<typename Eta::Scalar, Phi>;
  tmvn::Memory m(stan::is_var<T>::value);
  Eigen::Matrix<T, -1, -1> out(y.size(), 2);
  tmvn::count_bounds(m, static_cast<tmvn::Family>(family), y, tmvn::operand(m, eta), tmvn::number(m, phi), trials, out.data());
  return out;
}

template <typename X>
auto tmvn_impl_log_Phis(const X& x, std::ostream*) {
  using T = tmvn::Scalar<X>;
  tmvn::Memory m(stan::is_var<T>::value);
  Eigen::Matrix<T, -1, 1> out(x.size());
  tmvn::probits(m, nullptr, tmvn::operand(m, x), false, out.data());
  return out;
}

template <typename Mu>
auto tmvn_impl_probit_sum(const std::vector<int>& y, const Mu& mu, std::ostream*) {
  using T = tmvn::Scalar<Mu>;
  tmvn::Memory m(stan::is_var<T>::value);
  T out;
  tmvn::probits(m, y.data(), tmvn::operand(m, mu), true, &out);
  return out;
}

template <typename Z, typename Mu, typename W, typename Sd, typename Lb, typename Ub>
auto tmvn_impl_sparse_sweep(const Z& z, const Mu& mu, const tmvn::Parents& parents, const W& weights, const Sd& sd,
                            const Lb& lb, const Ub& ub, int has_values, std::ostream*) {
  using T = tmvn::Scalar<Z, Mu, W, Sd, Lb, Ub>;
  using tmvn::operand;
  tmvn::Memory m(stan::is_var<T>::value);
  Eigen::Matrix<T, -1, -1> out(mu.size(), 1 + has_values);
  const tmvn::SparseOperands in = {operand(m, z),  operand(m, mu), operand(m, weights),
                                   operand(m, sd), operand(m, lb), operand(m, ub)};
  tmvn::sparse_sweep(m, in, parents, has_values, out.data());
  return out;
}

template <typename Gaps, typename Rho>
auto tmvn_impl_ar1_weights(const Gaps& gaps, const Rho& rho, std::ostream*) {
  using T = stan::return_type_t<typename Gaps::Scalar, Rho>;
  tmvn::Memory m(false);
  Eigen::Matrix<T, -1, -1> out(gaps.size(), 2);
  tmvn::ar1_weights(tmvn::operand(m, gaps).values, gaps.size(), T(rho), out.data());
  return out;
}

template <typename Sites, typename Smoothness, typename Range, typename Nugget>
auto tmvn_impl_matern_weights(const Sites& sites, const tmvn::Parents& parents, const Smoothness& smoothness,
                              const Range& range, const Nugget& nugget, std::ostream*) {
  using T = stan::return_type_t<typename Sites::Scalar, Smoothness, Range, Nugget>;
  tmvn::Memory m(stan::is_var<T>::value);
  Eigen::Matrix<T, -1, -1> out(sites.rows(), parents[0].size() + 1);
  const tmvn::MaternOperands in = {tmvn::operand(m, sites), stan::math::value_of(smoothness), tmvn::number(m, range),
                                   tmvn::number(m, nugget)};
  tmvn::matern_weights(m, in, parents, out.data());
  return out;
}

template <typename Z, typename Sites, typename Smoothness, typename Range, typename Nugget>
auto tmvn_impl_matern_field(const Z& z, const Sites& sites, const tmvn::Parents& parents, const Smoothness& smoothness,
                            const Range& range, const Nugget& nugget, std::ostream*) {
  using T = stan::return_type_t<typename Z::Scalar, typename Sites::Scalar, Smoothness, Range, Nugget>;
  tmvn::Memory m(stan::is_var<T>::value);
  Eigen::Matrix<T, -1, 1> out(sites.rows());
  const tmvn::MaternOperands in = {tmvn::operand(m, sites), stan::math::value_of(smoothness), tmvn::number(m, range),
                                   tmvn::number(m, nugget)};
  tmvn::matern_field(m, tmvn::operand(m, z), in, parents, out.data());
  return out;
}
