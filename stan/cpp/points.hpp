// The points of a row's integral: those given, or the twin of `tmvn_row_points`, a strip at a time.
#pragma once

#include <vector>

#include "lanes.hpp"

namespace tmvn {

struct Points {
  int M;
  const double* u;     // stored by columns; null if none are given
  std::size_t slopes;  // how many they need: none, unless they are parameters
  const int* counts;   // of each row's own points, if none are given
  int skipped;         // the rows of `tmvn_row_points` before the first
};

// A turn of the circle is 2^32, so that unsigned arithmetic takes the fractional part.
class RowPoints : public Points {
 public:
  RowPoints(int K, Points given) : Points(given), columns_(given.u ? 0 : K) {
    static const std::uint32_t table[32] = {
        1,     101671, 83857, 108055, 56701, 89261, 45517, 61497, 16803,  26977, 33521, 13999, 109775, 48483, 60941, 32633,
        47701, 34919,  41083, 120449, 27933, 91829, 57403, 7683,  116671, 48577, 97933, 63049, 2587,   60887, 24645, 53523};
    for (std::size_t k = 0; k < columns_.size(); ++k) {
      Column& column = columns_[k];
      column.generator = k < 32 ? table[k] : columns_[k - 32].generator * 12277 % 131072;
      for (int i = 0; i < kStrip; ++i) column.steps[i] = reversed(i) * column.generator;
    }
  }

  void start_row(int n, int K) {
    if (u) return;
    M = counts[n];
    for (int k = 0; k + 1 < K; ++k) {
      const double shift = (k * 40009 % M + 0.25) / M + (skipped + n) * std::sqrt(k + 1 + 0.6180339887498949);
      columns_[k].shift = 4 * static_cast<std::uint32_t>((shift - std::floor(shift)) * 1073741824) + 2;
    }
  }

  // Column k's `count` points from `first`, which starts a strip.
  void fill(int k, int first, int count, double* strip) const {
    if (u) {
      std::copy_n(u + first + static_cast<std::size_t>(k) * M, count, strip);
      return;
    }
    const Column& column = columns_[k];
    const std::uint32_t start = reversed(first) * column.generator + column.shift;
    for (int i = 0; i < kStrip; ++i) strip[i] = std::abs(static_cast<std::int32_t>(start + column.steps[i]) / 2147483648.0);
  }

 private:
  struct Column {
    std::uint32_t generator, shift, steps[kStrip];
  };
  std::vector<Column> columns_;

  static std::uint32_t reversed(std::uint32_t bits) {
    bits = (bits >> 1 & 0x55555555) | (bits & 0x55555555) << 1;
    bits = (bits >> 2 & 0x33333333) | (bits & 0x33333333) << 2;
    bits = (bits >> 4 & 0x0F0F0F0F) | (bits & 0x0F0F0F0F) << 4;
    return __builtin_bswap32(bits);
  }
};

}  // namespace tmvn
