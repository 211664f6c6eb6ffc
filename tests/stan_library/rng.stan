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
}
generated quantities {
  vector[K] y;
  if (nu == 0) {
    y = tmvn_rng(mu, L, lb, ub);
  } else {
    y = tmvt_rng(nu, mu, L, lb, ub);
  }
}
