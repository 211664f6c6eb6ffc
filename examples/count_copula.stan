// Poisson counts joined by a Gaussian copula. A count tells only the interval of its normal score.
functions {
#include tmvn.stanfunctions
}
data {
  int<lower=1> N;
  int<lower=2> K;
  array[N, K] int<lower=0> y;
}
parameters {
  vector<lower=0>[K] rate;
  cholesky_factor_corr[K] L_Omega;
  vector[N * (K - 1)] z;
}
model {
  matrix[N, K] lb;
  matrix[N, K] ub;
  for (k in 1:K) {
    matrix[N, 2] bounds = tmvn_poisson_bounds(y[:, k], rep_vector(log(rate[k]), N));
    lb[:, k] = bounds[:, 1];
    ub[:, k] = bounds[:, 2];
  }
  rate ~ lognormal(1, 3);
  L_Omega ~ lkj_corr_cholesky(2);
  z ~ std_normal();
  target += tmvn_censored_log_weight(z, rep_matrix(0, N, K), L_Omega, lb, ub);
}
generated quantities {
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);
}
