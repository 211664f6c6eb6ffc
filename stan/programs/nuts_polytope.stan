// A normal or Student-t with fixed parameters, cut to lb <= D y <= ub. The caller has checked the data.
functions {
#include tmvn.stanfunctions
}
data {
  int<lower=1> K;
  int<lower=1> M;
  real<lower=0> nu;  // infinite for the normal
  vector[K] mu;
  matrix[K, K] L;
  matrix[M, K] D;
  vector[M] lb;
  vector[M] ub;
  real<lower=0> typical_s;  // of the Student-t's mixing variable; it sets the speed alone
}
transformed data {
  array[size(tmvn_impl_walls(lb, ub))] int walls = tmvn_impl_walls(lb, ub);
  matrix[K + 1, 2 * K + 2] frame = tmvn_impl_polytope_frame(mu, L / typical_s, D, lb, ub, walls);
}
parameters {
  vector[K] z;
}
model {
  vector[K + 1] out = tmvn_impl_weighed(tmvn_impl_squeeze(z, D, lb, ub, walls, frame), nu, mu, L);
  z ~ std_normal();
  target += out[K + 1];
}
generated quantities {
  vector[K] y = head(tmvn_impl_squeeze(z, D, lb, ub, walls, frame), K);
}
