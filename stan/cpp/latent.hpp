// The latent form of censored rows, a strip of rows at a time. The twin of `tmvn_impl_latent_sweep`.
#pragma once

#include "path.hpp"

namespace tmvn {

// mu, lb and ub are N by K, stored by columns.
template <typename Number>
struct Table {
  int N, K;
  Number *mu, *L, *lb, *ub;

  std::size_t at(int n, int k) const { return n + static_cast<std::size_t>(k) * N; }
};
using Rows = Table<const double>;

inline int strips(int count) { return (count + kStrip - 1) / kStrip; }

// Each cell's place in z, or -1; and how many there are. A column's single bounds come first,
// then its intervals, then its missing cells.
inline int place_latents(const Rows& rows, int columns, int* places) {
  int used = 0;
  for (int k = 0; k < columns; ++k) {
    const double *lb = rows.lb + rows.at(0, k), *ub = rows.ub + rows.at(0, k);
    int *place = places + rows.at(0, k), single = 0, observed = 0, missing = 0;
    for (int n = 0; n < rows.N; ++n) {
      const int open = (lb[n] == -kInfinity) + (ub[n] == kInfinity);
      single += open == 1, missing += open == 2, observed += lb[n] == ub[n];
      place[n] = used + n;
    }
    int next[3] = {used + single, used, used + rows.N - observed - missing};
    for (int n = single == rows.N ? rows.N : 0; n < rows.N; ++n) {
      place[n] = lb[n] == ub[n] ? -1 : next[(lb[n] == -kInfinity) + (ub[n] == kInfinity)]++;
    }
    used += rows.N - observed;
  }
  return used;
}

inline void fill_strip(double* strip, const double* from, int count, double spare) {
  if (count == kStrip) {  // a known size is copied in a few instructions
    std::memcpy(strip, from, sizeof(Strip));
    return;
  }
  std::copy(from, from + count, strip);
  std::fill(strip + count, strip + padded(count), spare);
}

// Sweeps the strip of rows that starts at `first`, into K layers.
inline void sweep_rows(const Rows& rows, int first, int columns, const double* z, const int* places,
                       Layer* layers, double* log_weight) {
  const Lanes& each = lanes();
  const int count = std::min(kStrip, rows.N - first), width = padded(count);
  Given given;
  given.has_z = true;
  Weights weights(width);
  for (int k = 0; k < rows.K; ++k) {
    const std::size_t start = rows.at(first, k);
    fill_strip(given.centre, rows.mu + start, count, 0);
    fill_strip(given.lb, rows.lb + start, count, -kInfinity);
    fill_strip(given.ub, rows.ub + start, count, kInfinity);
    if (k < columns && (z || k == 0)) {
      for (int i = 0; i < width; ++i) given.z[i] = z && i < count && places[start + i] >= 0 ? z[places[start + i]] : 0;
      each.levels(width, given);
    }
    each.add_centres(width, k, rows.L + k, rows.K, layers, given.centre);
    each.cut(width, given, rows.L[k + k * rows.K], k < columns, layers[k], weights);
  }
  each.settle(width, weights);
  std::copy_n(weights.log, width, log_weight);
}

// `pulls` holds the adjoints of the white values. Null bounds in `out` get no slopes.
inline void sweep_rows_back(const Rows& rows, int first, int columns, const int* places, const Layer* layers,
                            const double* weight, Strip* pulls, const Table<double>& out, double* z_slopes) {
  const int count = std::min(kStrip, rows.N - first), K = rows.K;
  Strip slopes[3];
  for (int k = K - 1; k >= 0; --k) {
    const std::size_t start = rows.at(first, k);
    const double scale = rows.L[k + k * K], inverse = 1 / scale;
    out.L[k + k * K] -= inverse * lanes().pull_back(padded(count), k, rows.L + k, K, layers, weight, pulls, slopes,
                                                    out.L + k).stretch;
    for (int i = 0; i < count; ++i) out.mu[start + i] -= inverse * slopes[0][i];
    for (int i = 0; i < (k < columns ? count : 0); ++i) {
      if (places[start + i] >= 0) z_slopes[places[start + i]] += pulls[k][i] * layers[k].base[i];
    }
    for (int i = 0; i < (out.lb ? count : 0); ++i) {
      add_to_bounds({slopes[0][i], 0, layers[k].two_sided ? slopes[2][i] : 0}, scale, rows.lb[start + i], rows.ub[start + i],
                    out.lb[start + i], out.ub[start + i]);
    }
  }
}

}  // namespace tmvn
