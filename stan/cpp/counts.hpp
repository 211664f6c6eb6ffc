// A count's interval of a standard normal, with its slopes. The twin of `tmvn_impl_count_bounds`.
#pragma once

#include <stan/math.hpp>

#include "cell.hpp"

namespace tmvn {

enum Family { kPoisson = 1, kNegativeBinomial, kBinomial };

struct CountBound {
  double score, by_eta, by_phi;
};

// A probability as its log, with that log's slope in phi.
struct LogShare {
  double log, by_phi;
};

inline LogShare operator+(LogShare a, LogShare b) {
  const double total = log_add(a.log, b.log);
  return {total, a.by_phi * std::exp(a.log - total) + b.by_phi * std::exp(b.log - total)};
}

// The normal score with the log-probability `log_p` below it, for log_p up to log(1/2).
inline double lower_score(double log_p) {
  return log_p > -230 ? body_quantile(std::exp(log_p)) : -tail_offset(0, log_p + kLogRoot2Pi);
}

// One count's distribution, in which p(k + 1) / p(k) = (a + b k) / (k + 1). A binomial's eta is at most 0.
class Counts {
 public:
  Counts(Family family, double eta, double shape) : family_(family), eta_(eta), shape_(shape), rate_(std::exp(eta)) {
    if (family == kPoisson) {
      a_ = rate_, b_ = 0, log_zero_ = -rate_;
    } else if (family == kNegativeBinomial) {
      log_rest_ = -std::log1p(rate_ / shape), per_total_ = 1 / (rate_ + shape);
      b_ = rate_ * per_total_, a_ = shape * b_, log_zero_ = shape * log_rest_;
    } else {
      log_rest_ = -std::log1p(rate_), damping_ = 1 / (1 + rate_);
      b_ = -rate_, a_ = shape * rate_, log_zero_ = shape * log_rest_;
    }
  }

  void interval(int y, CountBound& low, CountBound& high) const {
    if (!by_short_sum(y, low, high)) by_tail(y, low, high);
  }

 private:
  static constexpr int kShortSum = 40, kLongSum = 400;
  Family family_;
  double eta_, shape_, rate_, a_, b_, log_zero_, log_rest_ = 0, per_total_ = 0, damping_ = 1;

  bool has_phi() const { return family_ == kNegativeBinomial; }
  bool is_last(int y) const { return family_ == kBinomial && y == shape_; }

  // The slope of log p(k + 1) - log p(k) in phi.
  double phi_step(double k) const { return 1 / (k + shape_) - per_total_; }

  // The body of a small count needs no logarithms and no gamma functions.
  bool by_short_sum(int y, CountBound& low, CountBound& high) const {
    if (y > kShortSum || !(log_zero_ > -200) || is_last(y)) return false;
    double mass = std::exp(log_zero_), below = 0, by_phi = log_rest_ + b_, below_by_phi = 0;
    for (int k = 0; k < y; ++k) {
      below += mass;
      if (has_phi()) below_by_phi += mass * by_phi, by_phi += phi_step(k);
      mass *= (a_ + b_ * k) / (k + 1);
    }
    if (!(below + mass < 1 - 1e-5)) return false;
    const auto bound = [](double p, double slope, double phi_slope) {
      const double score = quantile(p), spread = std::exp(-log_phi(score));
      return CountBound{score, slope * spread, phi_slope * spread};
    };
    low = y == 0 ? CountBound{-kInfinity, 0, 0} : bound(below, -y * mass * damping_, below_by_phi);
    high = bound(below + mass, -(a_ + b_ * y) * mass * damping_, has_phi() ? below_by_phi + mass * by_phi : 0);
    return true;
  }

  LogShare mass(int y) const {
    using stan::math::digamma;
    if (y == 0) return {log_zero_, has_phi() ? log_rest_ + b_ : 0};
    if (family_ == kPoisson) return {y * eta_ - rate_ - stan::math::lgamma(y + 1.0), 0};
    if (family_ == kBinomial) return {stan::math::binomial_coefficient_log(shape_, 1.0 * y) + y * eta_ + log_zero_, 0};
    const double log_share = rate_ > shape_ ? -std::log1p(shape_ / rate_) : eta_ - std::log(shape_) + log_rest_;
    return {-std::log(y + shape_) - stan::math::lbeta(shape_, y + 1.0) + y * log_share + log_zero_,
            digamma(y + shape_) - digamma(shape_) + log_rest_ + (rate_ - y) * per_total_};
  }

  // The tail below y for a side of 1, and above it for -1, over p(y). False if the sum would be long.
  bool tail_by_sum(int side, int y, LogShare& out) const {
    const double sd = std::sqrt(std::max(a_, 1.0)) / (1 - std::max(b_, 0.0));
    const double ratio = side > 0 ? y / (a_ + b_ * (y - 1)) : std::max((a_ + b_ * y) / (y + 1.0), b_);
    const bool is_short = side > 0 && y <= kLongSum;
    if (!(is_short || ratio < 0.9 || (b_ < 0.5 && 9 * sd < kLongSum))) return false;
    double term = 1, total = 0, by_phi = 0, total_by_phi = 0, k = y;
    for (int count = 0; count < 2 * kLongSum; ++count) {
      const double lower = side > 0 ? k - 1 : k, rise = a_ + b_ * lower;
      term *= side > 0 ? k / rise : rise / (k + 1);
      total += term;
      if (has_phi()) by_phi -= side * phi_step(lower), total_by_phi += term * by_phi;
      k -= side;
      if (k == 0 || term < 1e-17 * total || (family_ == kBinomial && k == shape_)) {
        out = {std::log(total), total_by_phi / total};
        return total > 1e-290;
      }
    }
    return false;
  }

  // As `tmvn_impl_log_fall`.
  LogShare fall(double shift, int y) const {
    if (family_ == kPoisson) return {y * shift - rate_ * std::expm1(shift), 0};
    const double odds = has_phi() ? eta_ - std::log(shape_) : eta_, total = has_phi() ? y + shape_ : shape_ + 1;
    const double share = stan::math::inv_logit(odds);
    const double rise = std::abs(shift) > 30 ? stan::math::log1p_exp(odds + shift) - stan::math::log1p_exp(odds)
                        : odds > 0           ? shift + std::log1p(stan::math::inv_logit(-odds) * std::expm1(-shift))
                                             : std::log1p(share * std::expm1(shift));
    const double moved = odds > 0 ? stan::math::inv_logit(-odds) - stan::math::inv_logit(-odds - shift)
                                  : stan::math::inv_logit(odds + shift) - share;
    return {y * shift - total * rise, has_phi() ? total * moved / shape_ - rise : 0};
  }

  // As `tmvn_impl_log_count_tail`.
  LogShare tail_by_quadrature(int side, int y) const {
    double reach = 1 / std::sqrt(y + 1.0), total = 0, by_phi = 0;
    for (int step = 0; step < 200 && fall(side * reach, y).log < -38; ++step) reach /= 4;
    for (int step = 0; step < 200 && fall(side * 2 * reach, y).log > -38; ++step) reach *= 2;
    for (int step = 0; step < 8 && fall(side * reach, y).log > -38; ++step) reach *= 1.15;
    const double length = std::log1p(reach);
    for (int i = 0; i < 32; ++i) {
      const double shift = std::expm1(length * (i < 16 ? kLegendreNodes[i] : 1 - kLegendreNodes[i - 16]));
      const LogShare at = fall(side * shift, y);
      const double term = kLegendreWeights[i % 16] * (1 + shift) * std::exp(at.log);
      total += term, by_phi += term * at.by_phi;
    }
    const LogShare start = mass(y);
    return {start.log + std::log(y * damping_ * length * total), start.by_phi + by_phi / total};
  }

  // From the probability beyond a bound on `side`, and the log of the slope of that probability in eta.
  static CountBound bound_of(int side, LogShare beyond, double log_slope) {
    if (!(beyond.log < 0)) return {side * kInfinity, 0, 0};
    const double score = beyond.log < -0.7 ? lower_score(beyond.log) : -lower_score(std::log(-std::expm1(beyond.log)));
    return {side * score, -std::exp(log_slope - log_phi(score)), side * beyond.by_phi * std::exp(beyond.log - log_phi(score))};
  }

  void by_tail(int y, CountBound& low, CountBound& high) const {
    const LogShare own = mass(y);
    const double low_slope = own.log + std::log(y * damping_);
    const double log_rise = a_ > 1e-290 ? std::log(a_ + b_ * y) : eta_ + std::log(family_ == kBinomial ? shape_ - y : has_phi() ? 1 + y / shape_ : 1);
    const double high_slope = own.log + log_rise + std::log(damping_);
    low = {-kInfinity, 0, 0}, high = {kInfinity, 0, 0};
    if (is_last(y)) {
      low = bound_of(-1, own, low_slope);
      return;
    }
    if (y == 0 && own.log < -1e-100) {
      high = bound_of(1, own, high_slope);
      return;
    }
    const int side = y + 1 < (family_ == kBinomial ? (shape_ + 1) * rate_ * damping_ : rate_) ? 1 : -1;
    LogShare tail;
    if (tail_by_sum(side, y, tail)) {
      tail = {tail.log + own.log, tail.by_phi + own.by_phi};
    } else {
      tail = tail_by_quadrature(side, side > 0 ? y : y + 1);
    }
    if (y > 0) low = bound_of(side, side > 0 ? tail : tail + own, low_slope);
    high = bound_of(side, side > 0 ? tail + own : tail, high_slope);
  }
};

inline void count_interval(Family family, int y, double eta, double shape, CountBound& low, CountBound& high) {
  if (y < 0 || (family == kBinomial && shape == 0)) {
    low = {-kInfinity, 0, 0}, high = {kInfinity, 0, 0};
  } else if (family == kBinomial && eta > 0) {
    Counts(family, -eta, shape).interval(static_cast<int>(shape) - y, high, low);
    low.score = -low.score, high.score = -high.score;
  } else {
    Counts(family, eta, shape).interval(y, low, high);
  }
}

}  // namespace tmvn
