// Each group has K effects that cannot be negative, drawn from a truncated normal whose
// location and covariance are learned.
functions {
#include tmvn_overloads.stanfunctions
}
data {
  int<lower=1> J;
  int<lower=1> K;
  array[J] vector[K] estimate;
  real<lower=0> standard_error;
}
parameters {
  vector[K] mu;
  vector<lower=0>[K] tau;
  cholesky_factor_corr[K] L_Omega;
  array[J] vector[K] z;
}
transformed parameters {
  matrix[K, K] L = diag_pre_multiply(tau, L_Omega);
  array[J] vector[K] effect;
  vector[J] log_weight;
  {
    // mu and L are parameters, so each log weight is less the box's log-probability.
    array[J] vector[K + 1] out = tmvn_prior_transform(z, mu, L, 0, positive_infinity());
    for (j in 1:J) {
      effect[j] = head(out[j], K);
      log_weight[j] = out[j, K + 1];
    }
  }
}
model {
  mu ~ normal(0, 1);
  tau ~ lognormal(0, 0.5);
  L_Omega ~ lkj_corr_cholesky(2);
  target += log_weight;
  for (j in 1:J) {
    z[j] ~ std_normal();
    estimate[j] ~ normal(effect[j], standard_error);
  }
}
generated quantities {
  vector[K] new_effect = tmvn_rng(mu, L, 0, positive_infinity());
}
