// The functions of `Lanes`. lanes.hpp includes this file once for each TMVN_WIDTH.
// Loops are kept short, so that the processor overlaps their iterations.

typedef double Pack __attribute__((vector_size(8 * TMVN_WIDTH)));
typedef std::uint64_t Bits __attribute__((vector_size(8 * TMVN_WIDTH)));

#define TMVN_INLINE static inline __attribute__((always_inline))
#define TMVN_EACH for (int i = 0; i < count; i += TMVN_WIDTH)

TMVN_INLINE Pack all(double x) { return Pack{} + x; }
TMVN_INLINE Pack get(const double* from) {
  Pack x;
  std::memcpy(&x, from, sizeof x);
  return x;
}
TMVN_INLINE void put(double* to, Pack x) { std::memcpy(to, &x, sizeof x); }
TMVN_INLINE Pack pick(Bits mask, Pack yes, Pack no) { return (Pack)((mask & (Bits)yes) | (~mask & (Bits)no)); }
TMVN_INLINE Bits less(Pack x, Pack y) { return (Bits)(x < y); }
TMVN_INLINE Pack least(Pack x, Pack y) { return pick(less(y, x), y, x); }
TMVN_INLINE Pack most(Pack x, Pack y) { return pick(less(x, y), y, x); }
TMVN_INLINE Pack magnitude(Pack x) { return (Pack)((Bits)x & 0x7FFFFFFFFFFFFFFF); }

TMVN_INLINE double total(Pack x) {
  double sum = x[0];
  for (int i = 1; i < TMVN_WIDTH; ++i) sum += x[i];
  return sum;
}

TMVN_INLINE bool any(Bits mask) {
  std::uint64_t found = 0;
  for (int i = 0; i < TMVN_WIDTH; ++i) found |= mask[i];
  return found != 0;
}

TMVN_INLINE Pack root(Pack x) {
#if TMVN_WIDTH == 4
  return __builtin_ia32_sqrtpd256(x);
#else
  return Pack{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])};
#endif
}

TMVN_INLINE Pack polynomial(const double* coefficients, int size, Pack y) {
  const Pack square = y * y;
  Pack even = all(coefficients[size - 2]), odd = all(coefficients[size - 1]);
#pragma GCC unroll 12
  for (int i = size - 4; i >= 0; i -= 2) {
    even = even * square + coefficients[i];
    odd = odd * square + coefficients[i + 1];
  }
  return even + y * odd;
}

// For x from -700 to 700. Adding 1.5 * 2^52 leaves the nearest integer in the low bits.
TMVN_INLINE Pack exp(Pack x) {
  const Pack power = x * 1.4426950408889634074, shifted = power + 6755399441055744.0;
  const Pack fraction = power - (shifted - 6755399441055744.0);
  return (Pack)(((Bits)shifted + 1023) << 52) * polynomial(kExp2, 12, fraction + fraction);
}

TMVN_INLINE Pack log(Pack x) {
  const Bits biased = ((Bits)x + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)) >> 52;
  const Pack mantissa = (Pack)((Bits)x - ((biased - 1023) << 52)), ratio = (mantissa - 1.0) / (mantissa + 1.0);
  const Pack exponent = (Pack)(biased | 0x4330000000000000) - (4503599627370496.0 + 1023);
  return exponent * 0.69314718055994530942 + ratio * polynomial(kLog, 8, 64.0 * ratio * ratio - 1.0);
}

// phi(x) and Phi(-|x|), for x from -30 to 30.
static void tails(int count, const double* x, double* density, double* tail) {
  TMVN_EACH put(density + i, exp(-0.5 * get(x + i) * get(x + i) - kLogRoot2Pi));
  TMVN_EACH {
    const Pack inverse = 1.0 / (magnitude(get(x + i)) + 4.0);
    put(tail + i, polynomial(kTail, 20, 1.0 - 8.0 * inverse) * (inverse * kRoot2Pi * get(density + i)));
  }
}

static void levels(int count, Given& given) {
  TMVN_EACH put(given.u + i, least(magnitude(get(given.z + i)), all(30)));
  tails(count, given.u, given.density, given.v);
  TMVN_EACH {
    const Bits negative = less(get(given.z + i), all(0));
    const Pack tail = get(given.v + i);
    put(given.u + i, pick(negative, tail, 1.0 - tail));
    put(given.v + i, pick(negative, 1.0 - tail, tail));
  }
}

static void add_centres(int count, int k, const double* row, int stride, const Layer* layers, double* centre) {
  TMVN_EACH {
    Pack sum = get(centre + i);
    for (int j = 0; j < k; ++j) sum += row[j * stride] * get(layers[j].white + i);
    put(centre + i, sum);
  }
}

// Each interval is reflected, by `side`, to (far, near) with far + near <= 0.
static void cut(int count, const Given& given, double scale, bool draws, Layer& layer, double* log_weight) {
  Strip side, near, far, at_near, at_far, near_tail, below, mass, log_mass, p, depth;
  Bits bounded{}, hard{};
  const double inverse = 1 / scale;
  TMVN_EACH {
    const Pack a = (get(given.lb + i) - get(given.centre + i)) * inverse;
    const Pack b = (get(given.ub + i) - get(given.centre + i)) * inverse;
    const Bits flips = less(-b, a);
    put(side + i, pick(flips, all(-1), all(1)));
    put(near + i, most(least(pick(flips, -a, b), all(30)), all(-30)));
    put(far + i, most(pick(flips, -b, a), all(-30)));
    bounded |= less(all(-30), get(far + i));
  }
  tails(count, near, at_near, near_tail);
  if (any(bounded)) {
    tails(count, far, at_far, below);
  } else {
    TMVN_EACH put(at_far + i, all(0)), put(below + i, all(0));
  }
  TMVN_EACH {
    const Pack x = get(near + i), top = pick(less(x, all(0)), get(near_tail + i), 1.0 - get(near_tail + i));
    const Pack share = top - get(below + i);
    const Bits easy = less(all(-20), x) & less(0.02 * top, share);
    const Pack safe = pick(easy, share, all(1)), per_mass = 1.0 / safe;
    const Pack high = get(at_near + i) * per_mass, low = get(at_far + i) * per_mass;
    put(mass + i, safe);
    put(p + i, pick(easy, all(1), all(0)));
    hard |= ~easy;
    put(layer.mass[0] + i, get(side + i) * (high - low));
    put(layer.mass[1] + i, x * high - get(far + i) * low);
    put(layer.mass[2] + i, pick(less(get(side + i), all(0)), low, high));
  }
  TMVN_EACH put(log_mass + i, log(get(mass + i)));
  if (draws) {
    Strip u, v, sign;
    TMVN_EACH {
      const Bits flips = less(get(side + i), all(0));
      put(u + i, pick(flips, get(given.v + i), get(given.u + i)));
      put(v + i, pick(flips, get(given.u + i), get(given.v + i)));
      const Pack above = pick(less(get(near + i), all(0)), 1.0 - get(near_tail + i), get(near_tail + i));
      const Pack left = get(below + i) + get(u + i) * get(mass + i), right = above + get(v + i) * get(mass + i);
      put(sign + i, pick(less(left, right), get(side + i), -get(side + i)));
      put(p + i, get(p + i) * least(left, right));
      hard |= ~less(all(1e-100), get(p + i));
    }
    TMVN_EACH put(depth + i, log(most(get(p + i), all(1e-100))));
    TMVN_EACH put(depth + i, root(-2.0 * get(depth + i)));
    TMVN_EACH put(layer.white + i, (1.0 / root(get(depth + i)) - 0.57) * (1 / 0.36));
    TMVN_EACH put(layer.white + i, get(sign + i) * get(depth + i) * polynomial(kQuantile, 22, get(layer.white + i)));
    TMVN_EACH put(depth + i, exp(0.5 * get(layer.white + i) * get(layer.white + i) + kLogRoot2Pi));
    TMVN_EACH {
      const Pack spread = get(depth + i);
      const Pack high = get(at_near + i) * spread * get(u + i), low = get(at_far + i) * spread * get(v + i);
      put(layer.move[0] + i, high + low);
      put(layer.move[1] + i, get(side + i) * (get(near + i) * high + get(far + i) * low));
      put(layer.move[2] + i, pick(less(get(side + i), all(0)), low, high));
      put(layer.base + i, get(mass + i) * spread * get(given.density + i));
    }
  } else {
    TMVN_EACH put(layer.move[0] + i, all(0)), put(layer.move[1] + i, all(0)), put(layer.move[2] + i, all(0));
  }
  for (int i = any(hard) ? 0 : count; i < count; ++i) {
    if (!(p[i] > 1e-100)) log_mass[i] = cut_one(i, given, scale, draws, layer);
  }
  TMVN_EACH put(log_weight + i, get(log_weight + i) + get(log_mass + i));
}

static Slope pull_back(int count, int k, const double* row, int stride, const Layer* layers, const double* weight,
                       Strip* pulls, Strip* slopes, double* row_slopes) {
  double sums[3];
  for (int part = 0; part < 3; ++part) {
    Pack sum{};
    TMVN_EACH {
      const Pack slope = get(weight + i) * get(layers[k].mass[part] + i) + get(pulls[k] + i) * get(layers[k].move[part] + i);
      put(slopes[part] + i, slope);
      sum += slope;
    }
    sums[part] = total(sum);
  }
  const double per_centre = -1 / row[k * stride];
  for (int j = 0; j < k; ++j) {
    const double onward = per_centre * row[j * stride];
    Pack sum{};
    TMVN_EACH {
      sum += get(slopes[0] + i) * get(layers[j].white + i);
      put(pulls[j] + i, get(pulls[j] + i) + onward * get(slopes[0] + i));
    }
    row_slopes[j * stride] += per_centre * total(sum);
  }
  return {sums[0], sums[1], sums[2]};
}

static double exponentiate(int count, double top, double* x) {
  Pack sum{};
  TMVN_EACH {
    const Pack gap = get(x + i) - top;
    put(x + i, pick(less(gap, all(-200)), all(0), exp(most(gap, all(-200)))));
    sum += get(x + i);
  }
  return total(sum);
}

static double dot(int count, const double* x, const double* y) {
  Pack sum{};
  const int whole = count / TMVN_WIDTH * TMVN_WIDTH;
  for (int i = 0; i < whole; i += TMVN_WIDTH) sum += get(x + i) * get(y + i);
  double rest = total(sum);
  for (int i = whole; i < count; ++i) rest += x[i] * y[i];
  return rest;
}

static const Lanes kLanes = {levels, add_centres, cut, pull_back, exponentiate, dot};

#undef TMVN_INLINE
#undef TMVN_EACH
