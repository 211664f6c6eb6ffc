// A probit in either form, for timing gradients.
functions {
#include tmvn.stanfunctions
}
data {
  int N;
  int K;
  int P;
  int latent;  // 2 for the latent program without its call of the library
  matrix[N, P] X;
  matrix[N, K] lb;
  matrix[N, K] ub;
}
transformed data {
  matrix[32, K - 1] points = tmvn_qmc_points(32, K);
}
parameters {
  matrix[P, K] beta;
  cholesky_factor_corr[K] L;
  vector[latent ? tmvn_latent_size(lb, ub, K - 1) : 0] z;
}
model {
  z ~ std_normal();
  if (latent == 2) target += 1e-3 * sum(X * beta);
  else if (latent) target += tmvn_censored_log_weight(z, X * beta, L, lb, ub);
  else target += tmvn_censored_log_lik(X * beta, L, lb, ub, points);
}
