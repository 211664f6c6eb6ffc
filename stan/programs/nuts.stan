// A normal with fixed parameters, cut to a box. The caller has checked the data.
// The transform is centred on mu + L * tilt and the target makes up for that, so any tilt is exact.
// The minimax one leaves z close to standard normal.
functions {
#include tmvn.stanfunctions
}
data {
  int<lower=1> K;
  vector[K] mu;
  matrix[K, K] L;
  vector[K] lb;
  vector[K] ub;
  vector[K] tilt;
  int<lower=0, upper=1> shows_y;  // printing it takes longer than sampling
}
transformed data {
  vector[K] centre = mu + L * tilt;
  row_vector[K] pull = mdivide_right_tri_low(tilt', L);
}
parameters {
  vector[K] z;
}
model {
  vector[K + 1] out = tmvn_impl_transform(z, centre, L, lb, ub);
  z ~ std_normal();
  target += out[K + 1] - pull * head(out, K);
}
generated quantities {
  vector[shows_y * K] y;
  if (shows_y) y = head(tmvn_impl_transform(z, centre, L, lb, ub), K);
}
