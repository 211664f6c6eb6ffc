// Each group has K effects that cannot be negative, drawn from a truncated normal whose
// location and covariance are learned.
functions {
#include tmvn.stanfunctions
}
data {
  int<lower=1> J;
  int<lower=1> K;
  array[J] vector[K] estimate;
  real<lower=0> standard_error;
}
transformed data {
  vector[K] lb = rep_vector(0, K);
  vector[K] ub = rep_vector(positive_infinity(), K);
  matrix[128, K - 1] points = tmvn_qmc_points(128, K);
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
  for (j in 1:J) {
    vector[K + 1] out = tmvn_transform(z[j], mu, L, lb, ub);
    effect[j] = head(out, K);
    log_weight[j] = out[K + 1];
  }
}
model {
  mu ~ normal(0, 1);
  tau ~ lognormal(0, 0.5);
  L_Omega ~ lkj_corr_cholesky(2);
  // mu and L are parameters, so each group's prior is divided by the box's probability.
  // For a single vector, tmvn_prior_transform does this in one call.
  target += sum(log_weight) - J * tmvn_log_probability(mu, L, lb, ub, points);
  for (j in 1:J) {
    z[j] ~ std_normal();
    estimate[j] ~ normal(effect[j], standard_error);
  }
}
generated quantities {
  vector[K] new_effect = tmvn_rng(mu, L, lb, ub);
}
