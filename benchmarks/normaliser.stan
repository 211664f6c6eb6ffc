// The likelihoods whose points the library chooses, with the means and the covariance as plain parameters.
functions {
#include tmvn_overloads.stanfunctions
}
data {
  int form;  // its place in FORMS of normaliser.py
  int is_L_data;  // which only a loop heeds
  int N;
  int K;
  vector[N] x;
  array[N] vector[K] y;
  array[N, K] int signs;
  real ub;
  matrix[K, K] known_L;
}
parameters {
  vector[K] intercept;
  vector[K] slope;
  vector[choose(K + 1, 2)] triangle;
}
model {
  matrix[K, K] Sigma;
  matrix[K, K] L;
  for (k in 1:K) {
    for (j in 1:k) {
      Sigma[k, j] = triangle[choose(k, 2) + j];
      Sigma[j, k] = Sigma[k, j];
    }
  }
  L = cholesky_decompose(Sigma);
  if (form == 1) y ~ tmvn(intercept, L, 0, ub);
  if (form == 2) y ~ tmvn(rep_matrix(intercept', N) + x * slope', L, 0, ub);
  if (form == 3) signs ~ tmvn_probit(rep_matrix(intercept', N) + x * slope', L);
  if (form == 4) y ~ tmvt(5, intercept, L, 0, ub);
  for (n in 1:(form >= 5 ? N : 0)) {
    vector[K] mu = intercept + x[n] * slope;
    if (form == 7) y[n] ~ tmvt(5, mu, L, 0, ub);
    else if (is_L_data) target += tmvn_lpdf(y[n] | mu, known_L, 0, ub);
    else y[n] ~ tmvn(mu, L, 0, ub);
  }
}
