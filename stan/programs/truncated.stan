// Multivariate normal regression whose rows were seen only because they fell in a box.
functions {
#include tmvn.stanfunctions

  /**
   * The N by K locations. With one design matrix, `beta` has a column for each outcome.
   * With one for each outcome, they share its single column.
   */
  matrix locations(array[] matrix X, matrix beta) {
    matrix[rows(X[1]), size(X)] mu;
    if (size(X) == 1) return X[1] * beta;
    for (k in 1:size(X)) mu[:, k] = X[k] * beta[:, 1];
    return mu;
  }

  /** The coefficients, from parameters that are close to independent, with one scale. */
  matrix coefficients(matrix theta, matrix guess, array[] matrix root) {
    matrix[rows(theta), cols(theta)] beta;
    for (k in 1:cols(theta)) beta[:, k] = guess[:, k] + root[k] * theta[:, k];
    return beta;
  }
}
data {
  int<lower=1> N;  // rows of X
  int<lower=1> K;  // outcomes
  int<lower=1> P;  // covariates
  int<lower=0, upper=1> shared;  // whether the outcomes share their coefficients
  array[shared ? K : 1] matrix[N, P] X;
  int<lower=1> M;  // points for each integral
  matrix[P, shared ? 1 : K] beta_loc;
  matrix<lower=0>[P, shared ? 1 : K] beta_scale;
  vector<lower=0>[K] sigma_scale;
  real<lower=0> lkj_eta;
  // beta = beta_guess + beta_root * theta, column by column. These set the speed, not the posterior.
  matrix[P, shared ? 1 : K] beta_guess;
  array[shared ? 1 : K] matrix[P, P] beta_root;
  vector<lower=0>[K] sigma_guess;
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
