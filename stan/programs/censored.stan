// Multivariate normal regression whose cells are observed, censored or missing.
functions {
#include tmvn.stanfunctions
#include programs/regression.stanfunctions
}
data {
#include programs/regression_data.stan
  vector<lower=0>[K] sigma_scale;
  vector<lower=0>[K] sigma_guess;
  matrix[N, K] lb;  // equal to ub for an observed cell
  matrix[N, K] ub;
  int<lower=0, upper=1> latent;
  vector<lower=0>[latent ? 0 : N] weight;  // a power of a latent weight is no power of a likelihood
}
transformed data {
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
}
parameters {
  matrix[P, shared ? 1 : K] theta;
  vector<lower=0>[K] sigma_ratio;
  cholesky_factor_corr[K] L_Omega;
  vector[latent ? tmvn_latent_size(lb, ub, K - 1) : 0] z;
}
transformed parameters {
  matrix[P, shared ? 1 : K] beta = coefficients(theta, beta_guess, beta_root);
  vector[K] sigma = sigma_guess .* sigma_ratio;
  real data_term;
  {
    matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
    if (latent) {
      data_term = sum(tmvn_censored_log_weight(z, locations(X, beta), L, lb, ub));
    } else {
      data_term = dot_product(weight, tmvn_censored_log_lik(locations(X, beta), L, lb, ub, points));
    }
  }
}
model {
  target += normal_lpdf(to_vector(beta) | to_vector(beta_loc), to_vector(beta_scale));
  target += normal_lpdf(sigma | 0, sigma_scale);
  L_Omega ~ lkj_corr_cholesky(lkj_eta);
  z ~ std_normal();
  target += data_term;
}
generated quantities {
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);
}
