// Multivariate probit, with missing outcomes and weights.
functions {
#include tmvn.stanfunctions
#include programs/regression.stanfunctions
}
data {
#include programs/regression_data.stan
  // An outcome of 1 is the interval (0, inf), a 0 is (-inf, 0), and a missing one (-inf, inf).
  matrix[N, K] lb;
  matrix[N, K] ub;
  int<lower=0, upper=1> latent;
  vector<lower=0>[latent ? 0 : N] weight;  // a power of a latent weight is no power of a likelihood
}
transformed data {
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
}
parameters {
  matrix[P, shared ? 1 : K] theta;
  cholesky_factor_corr[K] L_Omega;
  vector[latent ? tmvn_latent_size(lb, ub, K - 1) : 0] z;
}
transformed parameters {
  matrix[P, shared ? 1 : K] beta = coefficients(theta, beta_guess, beta_root);
  real data_term;
  if (latent) {
    data_term = sum(tmvn_censored_log_weight(z, locations(X, beta), L_Omega, lb, ub));
  } else {
    data_term = dot_product(weight, tmvn_censored_log_lik(locations(X, beta), L_Omega, lb, ub, points));
  }
}
model {
  target += normal_lpdf(to_vector(beta) | to_vector(beta_loc), to_vector(beta_scale));
  L_Omega ~ lkj_corr_cholesky(lkj_eta);
  z ~ std_normal();
  target += data_term;
}
generated quantities {
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);
}
