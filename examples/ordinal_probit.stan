// K correlated ratings on a scale from 1 to C. A rating of 0 is missing.
functions {
#include tmvn.stanfunctions
}
data {
  int<lower=1> N;
  int<lower=2> K;
  int<lower=2> C;
  int<lower=1> P;
  matrix[N, P] X;  // no intercept: the cutpoints take its place
  array[N, K] int<lower=0, upper=C> y;
}
parameters {
  matrix[P, K] beta;
  array[K] ordered[C - 1] cutpoint;
  cholesky_factor_corr[K] L_Omega;
  vector[N * (K - 1)] z;  // the last column needs no latent variables
}
model {
  matrix[N, K] lb = rep_matrix(negative_infinity(), N, K);
  matrix[N, K] ub = rep_matrix(positive_infinity(), N, K);
  for (k in 1:K) {
    cutpoint[k] ~ normal(0, 2);
    for (n in 1:N) {
      if (y[n, k] > 1) lb[n, k] = cutpoint[k, y[n, k] - 1];
      if (y[n, k] > 0 && y[n, k] < C) ub[n, k] = cutpoint[k, y[n, k]];
    }
  }
  to_vector(beta) ~ normal(0, 2);
  L_Omega ~ lkj_corr_cholesky(2);
  z ~ std_normal();
  target += tmvn_censored_log_weight(z, X * beta, L_Omega, lb, ub);
}
generated quantities {
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);
}
