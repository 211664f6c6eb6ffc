// A multivariate probit in its latent form, under reduce_sum. Each row owns a row of z, so the density is
// the same however the rows are sliced.
functions {
#include tmvn.stanfunctions

  real partial_sum(array[] row_vector z_rows, int start, int end, array[,] int y, matrix X, matrix beta, matrix L) {
    matrix[size(z_rows), rows(L) - 1] z = to_matrix(z_rows);
    return std_normal_lpdf(to_vector(z)) + sum(tmvn_probit_log_weight(z, y[start:end], X[start:end] * beta, L));
  }
}
data {
  int<lower=1> N;
  int<lower=2> K;
  int<lower=1> P;
  matrix[N, P] X;
  array[N, K] int<lower=-1, upper=1> y; // -1 if missing
  int<lower=1> grainsize;
}
parameters {
  matrix[P, K] beta;
  cholesky_factor_corr[K] L;
  array[N] row_vector[K - 1] z;
}
model {
  to_vector(beta) ~ normal(0, 2.5);
  L ~ lkj_corr_cholesky(2);
  target += reduce_sum(partial_sum, z, grainsize, y, X, beta, L);
}
generated quantities {
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L);
}
