// The likelihoods whose points the library chooses, with the means and the covariance as plain parameters.
functions {
#include tmvn_overloads.stanfunctions
}
data {
  int form;  // 1 for one mean, 2 for a mean for each row, 3 for a probit, 4 for a Student-t, 5 for a loop
  int N;
  int K;
  vector[N] x;
  array[N] vector[K] y;
  array[N, K] int signs;
  real ub;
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
  if (form == 5) for (row in y) row ~ tmvn(intercept, L, 0, ub);
}
