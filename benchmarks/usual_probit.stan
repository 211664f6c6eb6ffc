// The usual multivariate probit: Goodrich's transform with a vector of latent uniforms for each row.
data {
  int<lower=1> N;
  int<lower=1> K;
  int<lower=1> P;
  int<lower=0, upper=1> shared;
  array[shared ? K : 1] matrix[N, P] X;
  array[N, K] int<lower=0, upper=1> y;
  matrix[P, shared ? 1 : K] beta_loc;
  matrix[P, shared ? 1 : K] beta_scale;
  real lkj_eta;
}
parameters {
  matrix[P, shared ? 1 : K] beta;
  cholesky_factor_corr[K] L_Omega;
  array[N, K] real<lower=0, upper=1> u;
}
model {
  matrix[N, K] mu;
  for (k in 1:K) mu[:, k] = X[shared ? k : 1] * beta[:, shared ? 1 : k];
  to_vector(beta) ~ normal(to_vector(beta_loc), to_vector(beta_scale));
  L_Omega ~ lkj_corr_cholesky(lkj_eta);
  for (n in 1:N) {
    vector[K] z;
    real shift = 0;
    for (k in 1:K) {
      real u_star = Phi(-(mu[n, k] + shift) / L_Omega[k, k]);
      if (y[n, k] == 1) {
        z[k] = inv_Phi(u_star + (1 - u_star) * u[n, k]);
        target += log1m(u_star);
      } else {
        z[k] = inv_Phi(u_star * u[n, k]);
        target += log(u_star);
      }
      if (k < K) shift = L_Omega[k + 1, 1:k] * head(z, k);
    }
  }
}
generated quantities {
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);
}
