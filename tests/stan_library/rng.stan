functions {
#include tmvn.stanfunctions
}
data {
  int K;
  real nu;  // 0 for the normal
  vector[K] mu;
  matrix[K, K] L;
  vector[K] lb;
  vector[K] ub;
  int N;  // rows of censored cells, which take the place of the box
  matrix[N, K] lower_cell;
  matrix[N, K] upper_cell;
}
generated quantities {
  vector[K] y;
  matrix[N, K] completed;
  if (N > 0) {
    completed = tmvn_censored_rng(rep_matrix(mu', N), L, lower_cell, upper_cell);
  } else if (nu == 0) {
    y = tmvn_rng(mu, L, lb, ub);
  } else {
    y = tmvt_rng(nu, mu, L, lb, ub);
  }
}
