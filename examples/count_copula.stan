// Poisson counts joined by a Gaussian copula. A count tells only the interval of its normal score.
functions {
#include tmvn.stanfunctions

  /** The normal score at which the count passes y, taken from the nearer tail. */
  real score(int y, real rate) {
    if (y < 0) return negative_infinity();
    if (y < rate) return inv_Phi(exp(poisson_lcdf(y | rate)));
    return -inv_Phi(gamma_p(y + 1, rate));
  }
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
    array[max(y[:, k]) + 2] real edge;
    for (i in 1:size(edge)) edge[i] = score(i - 2, rate[k]);
    for (n in 1:N) {
      lb[n, k] = edge[y[n, k] + 1];
      ub[n, k] = edge[y[n, k] + 2];
    }
  }
  rate ~ lognormal(1, 1);
  L_Omega ~ lkj_corr_cholesky(2);
  z ~ std_normal();
  target += tmvn_censored_log_weight(z, rep_matrix(0, N, K), L_Omega, lb, ub);
}
generated quantities {
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);
}
