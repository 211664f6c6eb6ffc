// A Poisson copula regression, with its bounds from the library or from poisson_cdf and inv_Phi.
functions {
#include tmvn.stanfunctions
}
data {
  int N;
  int K;
  int by_library;
  vector[N] x;
  array[K, N] int y;
}
parameters {
  vector[K] alpha;
  vector[K] beta;
  cholesky_factor_corr[K] L;
  vector[N * (K - 1)] z;
}
model {
  matrix[N, K] lb;
  matrix[N, K] ub;
  for (k in 1:K) {
    vector[N] log_mean = alpha[k] + beta[k] * x;
    if (by_library) {
      matrix[N, 2] bounds = tmvn_poisson_bounds(y[k], log_mean);
      lb[:, k] = col(bounds, 1);
      ub[:, k] = col(bounds, 2);
    } else {
      for (n in 1:N) {
        real rate = exp(log_mean[n]);
        lb[n, k] = y[k, n] == 0 ? negative_infinity() : inv_Phi(poisson_cdf(y[k, n] - 1 | rate));
        ub[n, k] = inv_Phi(poisson_cdf(y[k, n] | rate));
      }
    }
  }
  alpha ~ normal(0, 5);
  beta ~ normal(0, 2.5);
  L ~ lkj_corr_cholesky(1);
  z ~ std_normal();
  target += tmvn_censored_log_weight(z, rep_matrix(0, N, K), L, lb, ub);
}
generated quantities {
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L);
}
