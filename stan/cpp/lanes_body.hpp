// The functions of `Lanes`. lanes.hpp includes this file once for each TMVN_WIDTH.
// Loops are kept short, so that the processor overlaps their iterations.

typedef double Pack __attribute__((vector_size(8 * TMVN_WIDTH)));
typedef std::uint64_t Bits __attribute__((vector_size(8 * TMVN_WIDTH)));
typedef std::int64_t Signs __attribute__((vector_size(8 * TMVN_WIDTH)));

#define TMVN_INLINE static inline __attribute__((always_inline))
#define TMVN_EACH for (int i = 0; i < count; i += TMVN_WIDTH)

TMVN_INLINE Pack all(double x) { return Pack{} + x; }
TMVN_INLINE Pack get(const double* from) {
  Pack x;
  std::memcpy(&x, from, sizeof x);
  return x;
}
TMVN_INLINE void put(double* to, Pack x) { std::memcpy(to, &x, sizeof x); }
// By each lane's top bit, so a number picks `yes` if it is negative.
TMVN_INLINE Pack pick(Bits mask, Pack yes, Pack no) { return (Signs)mask < 0 ? yes : no; }
TMVN_INLINE Bits less(Pack x, Pack y) { return (Bits)(x < y); }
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

#if TMVN_WIDTH == 4
TMVN_INLINE Pack least(Pack x, Pack y) { return __builtin_ia32_minpd256(y, x); }
TMVN_INLINE Pack most(Pack x, Pack y) { return __builtin_ia32_maxpd256(y, x); }
#if defined(__clang__) && __clang_major__ >= 22  // which dropped the x86 builtin
TMVN_INLINE Pack root(Pack x) { return __builtin_elementwise_sqrt(x); }
#else
TMVN_INLINE Pack root(Pack x) { return __builtin_ia32_sqrtpd256(x); }
#endif
#else
TMVN_INLINE Pack least(Pack x, Pack y) { return y < x ? y : x; }
TMVN_INLINE Pack most(Pack x, Pack y) { return x < y ? y : x; }
TMVN_INLINE Pack root(Pack x) { return Pack{__builtin_sqrt(x[0]), __builtin_sqrt(x[1])}; }
#endif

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

static void repeat(int count, double centre, double lb, double ub, Given& given) {
  TMVN_EACH {
    put(given.centre + i, all(centre)), put(given.lb + i, all(lb)), put(given.ub + i, all(ub));
    put(given.v + i, 1.0 - get(given.u + i));
  }
}

static void add_centres(int count, int k, const double* row, int stride, const Layer* layers, double* centre) {
  TMVN_EACH {
    Pack sum = get(centre + i);
    for (int j = 0; j < k; ++j) sum += row[j * stride] * get(layers[j].white + i);
    put(centre + i, sum);
  }
}

static void settle(int count, Weights& weights) {
  TMVN_EACH {
    put(weights.log + i, get(weights.log + i) + log(get(weights.factor + i)));
    put(weights.factor + i, all(1));
  }
}

// Each interval has been reflected, by `side`, to (far, near) with far + near <= 0.
template <bool two_sided>
static void cut_reflected(int count, const Given& given, const double* side, const double* near, const double* far,
                          double scale, bool draws, Layer& layer, Weights& weights) {
  Strip at_near, at_far, near_tail, below, mass, p, depth, sign;
  Bits hard{}, faint{};
  tails(count, near, at_near, near_tail);
  if (two_sided) tails(count, far, at_far, below);
  TMVN_EACH {
    const Pack x = get(near + i), tail = get(near_tail + i), top = pick(less(x, all(0)), tail, 1.0 - tail);
    const Pack under = two_sided ? get(below + i) : all(0), share = top - under;
    Bits easy = less(all(-20), x);
    if (two_sided) easy &= less(0.02 * top, share);
    if (draws) {
      const Bits flips = (Bits)get(side + i);
      const Pack left = under + pick(flips, get(given.v + i), get(given.u + i)) * share;
      const Pack right = pick(less(x, all(0)), 1.0 - tail, tail) + pick(flips, get(given.u + i), get(given.v + i)) * share;
      easy &= less(all(1e-100), least(left, right));
      put(sign + i, pick(less(left, right), get(side + i), -get(side + i)));
      put(depth + i, most(least(left, right), all(1e-100)));
    }
    put(mass + i, pick(easy, share, all(1)));
    put(p + i, (Pack)(easy & (Bits)all(1)));
    hard |= ~easy;
  }
  TMVN_EACH {
    const Pack per_mass = 1.0 / get(mass + i), high = get(at_near + i) * per_mass;
    const Pack factor = get(weights.factor + i) * get(mass + i);
    put(weights.factor + i, factor);
    faint |= less(factor, all(1e-200));
    if (two_sided) {
      const Pack low = get(at_far + i) * per_mass;
      put(layer.mass[0] + i, get(side + i) * (high - low));
      put(layer.mass[1] + i, get(near + i) * high - get(far + i) * low);
      put(layer.mass[2] + i, pick((Bits)get(side + i), low, high));
    } else {
      put(layer.mass[0] + i, get(side + i) * high), put(layer.mass[1] + i, get(near + i) * high);
    }
  }
  if (draws) {
    TMVN_EACH put(depth + i, log(get(depth + i)));
    TMVN_EACH put(depth + i, root(-2.0 * get(depth + i)));
    TMVN_EACH put(layer.white + i, (1 / 0.36) / root(get(depth + i)) - 0.57 / 0.36);
    TMVN_EACH put(layer.white + i, get(sign + i) * get(depth + i) * polynomial(kQuantile, 22, get(layer.white + i)));
    TMVN_EACH put(depth + i, exp(0.5 * get(layer.white + i) * get(layer.white + i) + kLogRoot2Pi));
    TMVN_EACH {
      const Bits flips = (Bits)get(side + i);
      const Pack spread = get(depth + i), high = get(at_near + i) * spread * pick(flips, get(given.v + i), get(given.u + i));
      if (two_sided) {
        const Pack low = get(at_far + i) * spread * pick(flips, get(given.u + i), get(given.v + i));
        put(layer.move[0] + i, high + low);
        put(layer.move[1] + i, get(side + i) * (get(near + i) * high + get(far + i) * low));
        put(layer.move[2] + i, pick(flips, low, high));
      } else {
        put(layer.move[0] + i, high), put(layer.move[1] + i, get(side + i) * get(near + i) * high);
      }
      put(layer.base + i, get(mass + i) * spread * get(given.density + i));
    }
  } else {
    TMVN_EACH put(layer.move[0] + i, all(0)), put(layer.move[1] + i, all(0)), put(layer.move[2] + i, all(0));
  }
  for (int i = any(hard) ? 0 : count; i < count; ++i) {
    if (p[i] == 0) weights.log[i] += cut_one(i, given, scale, draws, layer);
  }
  if (any(faint)) settle(count, weights);
}

static void cut(int count, const Given& given, double scale, bool draws, Layer& layer, Weights& weights) {
  Strip side, near, far;
  Bits bounded{};
  const double inverse = 1 / scale;
  TMVN_EACH {
    const Pack a = (get(given.lb + i) - get(given.centre + i)) * inverse;
    const Pack b = (get(given.ub + i) - get(given.centre + i)) * inverse, lowest = least(a, -b);
    put(side + i, pick(less(-b, a), all(-1), all(1)));
    put(near + i, most(least(least(-a, b), all(30)), all(-30)));
    put(far + i, most(lowest, all(-30)));
    bounded |= less(all(-kInfinity), lowest);
  }
  layer.two_sided = any(bounded);
  (layer.two_sided ? cut_reflected<true> : cut_reflected<false>)(count, given, side, near, far, scale, draws, layer, weights);
}

static double white(double a, double b, double u, double v) {
  const bool flips = a > -b;
  const double near = std::min(flips ? -a : b, 30.0), far = std::max(flips ? -b : a, -30.0);
  if (!(near > -8 && u > 1e-12 && v > 1e-12)) return std::nan("");
  const Pack x = {near, far}, inverse = 1.0 / (magnitude(x) + 4.0);
  const Pack tail = polynomial(kTail, 20, 1.0 - 8.0 * inverse) * (inverse * exp(-0.5 * x * x));
  const double top = near < 0 ? tail[0] : 1 - tail[0], mass = top - tail[1];
  if (!(mass > 0.021 * top)) return std::nan("");
  const double left = tail[1] + (flips ? v : u) * mass, right = (near < 0 ? 1 - tail[0] : tail[0]) + (flips ? u : v) * mass;
  const Pack depth = root(-2.0 * log(all(std::min(left, right))));
  const Pack size = depth * polynomial(kQuantile, 22, root(depth) * (1 / 0.36 / depth) - 0.57 / 0.36);
  return (left < right) == flips ? -size[0] : size[0];
}

static Slope pull_back(int count, int k, const double* row, int stride, const Layer* layers, const double* weight,
                       Strip* pulls, Strip* slopes, double* row_slopes) {
  double sums[3] = {};
  for (int part = 0; part < 2 + layers[k].two_sided; ++part) {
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

static void add(int count, double multiple, const double* x, double* to) {
  const int whole = count / TMVN_WIDTH * TMVN_WIDTH;
  for (int i = 0; i < whole; i += TMVN_WIDTH) put(to + i, get(to + i) + multiple * get(x + i));
  for (int i = whole; i < count; ++i) to[i] += multiple * x[i];
}

// Packs that lie `kSites` numbers apart.
struct Packs {
  double* first;

  __attribute__((always_inline)) Pack operator[](int i) const { return get(first + i * kSites); }
  __attribute__((always_inline)) void set(int i, Pack x) const { put(first + i * kSites, x); }
  __attribute__((always_inline)) Packs from(int i) const { return {first + i * kSites}; }
};

// Below the diagonal, by rows: the Matern correlations and their slopes in the log of the range.
static void correlate(const Regressions& sites, Packs points, Packs is_absent, Packs kernel, Packs slopes) {
  const int size = sites.J + 1, dimensions = sites.dimensions;
  const double linear = sites.smoothness > 1, quadratic = (sites.smoothness > 2) / 3.0;
  const double far = 60;  // from here on a correlation is taken as 0, whose products are not subnormal and slow
  for (int a = 1; a < size; ++a) {
    for (int b = 0; b < a; ++b) {
      Pack squared = far * far * (is_absent[a] + is_absent[b]);
      for (int d = 0; d < dimensions; ++d) {
        const Pack gap = points[a * dimensions + d] - points[b * dimensions + d];
        squared += gap * gap;
      }
      kernel.set(a * size + b, root(least(squared, all(far * far))));
    }
  }
  for (int a = 1; a < size; ++a) {
    for (int b = 0; b < a; ++b) {
      const Pack t = kernel[a * size + b], decay = pick(less(t, all(far)), exp(-t), all(0));
      kernel.set(a * size + b, decay * (1.0 + t * (linear + t * quadratic)));
      slopes.set(a * size + b, decay * t * (1 - linear + t * (linear - 2 * quadratic + t * quadratic)));
    }
  }
}

// Cholesky's factor in place, with its diagonal inverted.
static void factorise(int size, double diagonal, Packs L) {
  for (int b = 0; b < size; ++b) {
    const Packs own = L.from(b * size);
    Pack variance = all(diagonal);
    for (int c = 0; c < b; ++c) variance -= own[c] * own[c];
    const Pack inverse = 1.0 / root(pick(less(all(0), variance), variance, all(__builtin_nan(""))));
    own.set(b, inverse);
    for (int a = b + 1; a < size; a += 2) {  // two rows at once, whose sums overlap in the processor
      const Packs row = L.from(a * size), next = L.from((a + 1 < size ? a + 1 : a) * size);
      Pack entry = row[b], next_entry = next[b];
      for (int c = 0; c < b; ++c) entry -= row[c] * own[c], next_entry -= next[c] * own[c];
      row.set(b, entry * inverse), next.set(b, next_entry * inverse);
    }
  }
}

// These solve L x = b and L' x = b in place, on the parents' part of that factor.
static void solve_lower(int J, Packs L, Packs x) {
  for (int a = 0; a < J; ++a) {
    const Packs row = L.from(a * (J + 1));
    Pack rest = x[a];
    for (int b = 0; b < a; ++b) rest -= row[b] * x[b];
    x.set(a, rest * row[a]);
  }
}

static void solve_upper(int J, Packs L, Packs x) {
  for (int a = J - 1; a >= 0; --a) {
    Pack rest = x[a];
    for (int b = J - 1; b > a; --b) rest -= L[b * (J + 1) + a] * x[b];
    x.set(a, rest * L[a * (J + 1) + a]);
  }
}

// For the parents' kernel C and their correlations c with the site, w = inv(C) c, and so dw = inv(C) (dc - dC w).
static void regress(const Regressions& sites) {
  const int J = sites.J, size = J + 1;
  for (int i = 0; i < kSites; i += TMVN_WIDTH) {
    const Packs L = {sites.work + i}, slopes = L.from(size * size), weights = {sites.values + i};
    const Packs by_range = {sites.by_log_range + i}, by_nugget = {sites.by_nugget + i};
    correlate(sites, {sites.points + i}, {sites.is_absent + i}, L, slopes);
    factorise(size, 1 + sites.nugget, L);
    for (int a = 0; a < J; ++a) weights.set(a, L[J * size + a]);
    solve_upper(J, L, weights);
    for (int a = 0; a < J; ++a) {
      Pack moved = slopes[J * size + a];
      for (int b = 0; b < a; ++b) moved -= slopes[a * size + b] * weights[b];
      for (int b = a + 1; b < J; ++b) moved -= slopes[b * size + a] * weights[b];
      by_range.set(a, moved), by_nugget.set(a, -weights[a]);
    }
    Pack variance_by_range{}, variance_by_nugget = all(1);
    for (int a = 0; a < J; ++a) {
      variance_by_range -= weights[a] * (slopes[J * size + a] + by_range[a]);
      variance_by_nugget += weights[a] * weights[a];
    }
    solve_lower(J, L, by_range), solve_upper(J, L, by_range);
    if (sites.needs_by_nugget) solve_lower(J, L, by_nugget), solve_upper(J, L, by_nugget);
    const Pack per_sd = L[J * size + J];
    weights.set(J, 1.0 / per_sd);
    by_range.set(J, 0.5 * per_sd * variance_by_range), by_nugget.set(J, 0.5 * per_sd * variance_by_nugget);
  }
}

static const Lanes kLanes = {levels,    repeat,       add_centres, cut, settle, white,
                             pull_back, exponentiate, dot,         add, regress};

#undef TMVN_INLINE
#undef TMVN_EACH
