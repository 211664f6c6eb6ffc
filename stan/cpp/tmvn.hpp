// The hot functions of the Stan library, with hand-derived reverse passes. Each has a twin of the
// same name in Stan, which is the reference, and trusts the checks that Stan has made.
#pragma once

#ifdef __FAST_MATH__
#error "tmvn needs infinities, so it cannot be built with -ffast-math"
#endif

#include "operands.hpp"

#include <stdexcept>
#include <string>

#include "integrated.hpp"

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
  const std::size_t needed = place_latents(rows, columns, places);
  if (z.size != needed) {
    throw std::domain_error("tmvn: z has size " + std::to_string(z.size) + " but must have size " + std::to_string(needed));
  }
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
                     T* out) {
  const Rows rows = {N, K, mu.values, L.values, lb.values, ub.values};
  const Points points = {M, u.values, u.nodes ? u.size : 0};
  const std::size_t width = slopes_per_row(K, points);
  double* values = memory.take<double>(N);
  double* slopes = std::is_same<T, var>::value ? memory.take<double>(N * width) : nullptr;
  double* of_factor = memory.zeros(L.size);
  integrate_rows(rows, points, values, slopes);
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
int first_non_finite(const T* x, int size) {
  for (int i = 0; i < size; ++i) {
    if (!std::isfinite(stan::math::value_of(x[i]))) return i + 1;
  }
  return 0;
}

}  // namespace tmvn

// From Stan 2.32 a model calls these directly. For older ones `compile_model` adds forwarding definitions.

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
auto tmvn_impl_integrated_rows(const Mu& mu, const Factor& L, const Lb& lb, const Ub& ub, const U& points, std::ostream*) {
  using T = tmvn::Scalar<Mu, Factor, Lb, Ub, U>;
  using tmvn::operand;
  tmvn::Memory m(stan::is_var<T>::value);
  Eigen::Matrix<T, -1, 1> out(mu.rows());
  tmvn::integrated_rows(m, operand(m, mu), operand(m, L), operand(m, lb), operand(m, ub), operand(m, points), mu.rows(),
                        mu.cols(), points.rows(), out.data());
  return out;
}

template <typename Mu, typename Factor, typename Lb, typename Ub, typename U>
auto tmvn_impl_log_probability(const Mu& mu, const Factor& L, const Lb& lb, const Ub& ub, const U& points, std::ostream*) {
  using T = tmvn::Scalar<Mu, Factor, Lb, Ub, U>;
  using tmvn::operand;
  tmvn::Memory m(stan::is_var<T>::value);
  T out;
  tmvn::integrated_rows(m, operand(m, mu), operand(m, L), operand(m, lb), operand(m, ub), operand(m, points), 1,
                        mu.size(), points.rows(), &out);
  return out;
}

template <typename V>
int tmvn_impl_first_non_finite(const V& v, std::ostream*) {
  return tmvn::first_non_finite(tmvn::plain(v).data(), v.size());
}

template <typename M>
int tmvn_impl_is_finite(const M& x, std::ostream*) {
  return tmvn::first_non_finite(tmvn::plain(x).data(), x.size()) == 0;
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
int tmvn_impl_first_bad_cell(const Lb& lower, const Ub& upper, std::ostream*) {
  const auto& lb = tmvn::plain(lower);
  const auto& ub = tmvn::plain(upper);
  for (int i = 0; i < lb.size(); ++i) {
    const double low = stan::math::value_of(lb.data()[i]), high = stan::math::value_of(ub.data()[i]);
    if (!(low < high) && (low != high || std::isinf(low))) return i + 1;
  }
  return 0;
}
