// Regression of binary, ordinal, continuous and censored outcomes in one correlation matrix.
// Each cell says which interval a latent normal fell in: (0, inf) or (-inf, 0) for a binary one,
// a single value for an observed one, and (-inf, inf) for a missing one.
functions {
#include tmvn.stanfunctions
#include programs/regression.stanfunctions

  /** The bounds, with a cutpoint wherever `which`, column after column, names one. */
  matrix with_cutpoints(matrix bound, array[] int which, vector cutpoints) {
    vector[num_elements(bound)] flat = to_vector(bound);
    for (i in 1:size(which)) {
      if (which[i] > 0) flat[i] = cutpoints[which[i]];
    }
    return to_matrix(flat, rows(bound), cols(bound));
  }
}
data {
#include programs/regression_data.stan
  array[K] int<lower=0, upper=1> has_sigma;  // binary and ordinal outcomes have an sd of 1
  matrix[N, K] lb;
  matrix[N, K] ub;
  int<lower=0, upper=1> latent;
  vector<lower=0>[latent ? 0 : N] weight;  // a power of a latent weight is no power of a likelihood
  // The ordinal outcomes' cutpoints stand side by side. Each set starts with a 0 that is not free.
  int<lower=0> T;
  array[T] int<lower=0, upper=1> is_free;
  vector[T] cutpoint_guess;
  real<lower=0> cutpoint_scale;  // of the half-normal prior on the gaps between them
  array[T ? N * K : 0] int<lower=0, upper=T> below;
  array[T ? N * K : 0] int<lower=0, upper=T> above;
}
transformed data {
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
}
parameters {
  matrix[P, shared ? 1 : K] theta;
  vector<lower=0>[sum(has_sigma)] sigma_ratio;
  cholesky_factor_corr[K] L_Omega;
  vector<lower=0>[sum(is_free)] gap_ratio;
  vector[latent ? tmvn_latent_size(lb, ub, K - 1) : 0] z;
}
transformed parameters {
  matrix[P, shared ? 1 : K] beta = coefficients(theta, beta_guess, beta_root);
  vector[K] sigma = rep_vector(1, K);
  vector[T] cutpoints = rep_vector(0, T);
  real integrals;  // the log-likelihood, or in the latent form the log weight
  for (k in 1:K) {
    if (has_sigma[k]) sigma[k] = sigma_guess[k] * sigma_ratio[sum(has_sigma[1:k])];
  }
  for (t in 1:T) {
    if (is_free[t]) {
      cutpoints[t] = cutpoints[t - 1] + (cutpoint_guess[t] - cutpoint_guess[t - 1]) * gap_ratio[sum(is_free[1:t])];
    }
  }
  {
    matrix[N, K] mu = locations(X, beta);
    matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
    if (T == 0) {
      integrals = latent ? sum(tmvn_censored_log_weight(z, mu, L, lb, ub))
                         : dot_product(weight, tmvn_censored_log_lik(mu, L, lb, ub, points));
    } else {
      matrix[N, K] low = with_cutpoints(lb, below, cutpoints);
      matrix[N, K] high = with_cutpoints(ub, above, cutpoints);
      integrals = latent ? sum(tmvn_censored_log_weight(z, mu, L, low, high))
                         : dot_product(weight, tmvn_censored_log_lik(mu, L, low, high, points));
    }
  }
}
model {
  target += normal_lpdf(to_vector(beta) | to_vector(beta_loc), to_vector(beta_scale));
  target += normal_lpdf(sigma | 0, sigma_scale);
  for (t in 1:T) {
    if (is_free[t]) target += normal_lpdf(cutpoints[t] - cutpoints[t - 1] | 0, cutpoint_scale);
  }
  L_Omega ~ lkj_corr_cholesky(lkj_eta);
  z ~ std_normal();
  target += integrals;
}
generated quantities {
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);
}
