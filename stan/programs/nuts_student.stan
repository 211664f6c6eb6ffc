// nuts.stan for the Student-t. Given the mixing variable s, the vector s * y is a truncated normal.
functions {
#include tmvn.stanfunctions

  vector scale_bounds(vector bound, real s) {
    vector[rows(bound)] scaled = bound;
    for (k in 1:rows(bound)) {
      if (!is_inf(bound[k])) scaled[k] = s * bound[k];
    }
    return scaled;
  }
}
data {
  int<lower=1> K;
  real<lower=0> nu;
  vector[K] mu;
  matrix[K, K] L;
  vector[K] lb;
  vector[K] ub;
  vector[K] tilt;
  real<lower=0> typical_s;
}
transformed data {
  vector[K] shift = L * tilt;
  row_vector[K] pull = mdivide_right_tri_low(tilt', L);
}
parameters {
  vector[K] z;
  real z_s;
}
transformed parameters {
  real log_s = log(typical_s) + z_s / sqrt(2 * nu);
}
model {
  real s = exp(log_s);
  vector[K] centre = s * mu + shift;
  vector[K] scaled_lb = scale_bounds(lb, s);
  vector[K] scaled_ub = scale_bounds(ub, s);
  vector[K + 1] out = tmvn_impl_transform(z, centre, L, scaled_lb, scaled_ub);
  z ~ std_normal();
  target += 0.5 * nu * (2 * log_s - expm1(2 * log_s));
  target += out[K + 1] - pull * (head(out, K) - centre);
}
generated quantities {
  vector[K] y;
  {
    real s = exp(log_s);
    y = head(tmvn_impl_transform(z, s * mu + shift, L, scale_bounds(lb, s), scale_bounds(ub, s)), K) / s;
  }
}
