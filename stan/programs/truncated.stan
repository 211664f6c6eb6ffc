// Multivariate normal regression whose rows were seen only because they fell in a box.
functions {
#include tmvn.stanfunctions
#include programs/regression.stanfunctions
}
data {
#include programs/regression_data.stan
  // Observations with the same covariates and box form a group, which has one normaliser.
  matrix[N, K] lb;
  matrix[N, K] ub;
  array[N] int<lower=1> group_size;
  matrix[sum(group_size), K] y;  // group after group
}
transformed data {
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
  array[rows(y)] int group;
  {
    int last = 0;
    for (n in 1:N) {
      for (i in 1:group_size[n]) group[last + i] = n;
      last += group_size[n];
    }
  }
}
parameters {
  matrix[P, shared ? 1 : K] theta;
  vector<lower=0>[K] sigma_ratio;
  cholesky_factor_corr[K] L_Omega;
}
transformed parameters {
  matrix[P, shared ? 1 : K] beta = coefficients(theta, beta_guess, beta_root);
  vector[K] sigma = sigma_guess .* sigma_ratio;
  real integrals = 0;  // the log normalisers
  real data_term = 0;
  {
    matrix[N, K] mu = locations(X, beta);
    matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
    matrix[sum(group_size), K] white = mdivide_left_tri_low(L, (y - mu[group])')';
    integrals = dot_product(to_vector(group_size), tmvn_censored_log_lik(mu, L, lb, ub, points));
    data_term = -0.5 * dot_self(to_vector(white)) - rows(y) * sum(log(diagonal(L))) - integrals;
  }
}
model {
  target += normal_lpdf(to_vector(beta) | to_vector(beta_loc), to_vector(beta_scale));
  target += normal_lpdf(sigma | 0, sigma_scale);
  L_Omega ~ lkj_corr_cholesky(lkj_eta);
  target += data_term;
}
generated quantities {
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);
}
