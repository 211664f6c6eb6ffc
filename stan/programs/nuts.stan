// A normal or Student-t with fixed parameters, cut to a box. The caller has checked the data.
functions {
#include tmvn.stanfunctions

  vector variate_and_weight(vector z, real nu, vector mu, matrix L, vector lb, vector ub) {
    if (nu > 0) return tmvn_impl_student_transform(z, nu, mu, L, lb, ub);
    return tmvn_impl_transform(z, mu, L, lb, ub);
  }
}
data {
  int<lower=1> K;
  real<lower=0> nu;  // 0 for the normal
  vector[K] mu;
  matrix[K, K] L;
  vector[K] lb;
  vector[K] ub;
}
parameters {
  vector[K + (nu > 0)] z;
}
model {
  z ~ std_normal();
  target += variate_and_weight(z, nu, mu, L, lb, ub)[K + 1];
}
generated quantities {
  vector[K] y = head(variate_and_weight(z, nu, mu, L, lb, ub), K);
}
