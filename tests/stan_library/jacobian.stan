// The target is the log Jacobian if element is 0, and else that element of the result.
functions {
#include tmvn_jacobian.stanfunctions
}
data {
  int element;
  vector[3] at;
  vector[3] lb;
  vector[3] ub;
}
parameters {
  vector[3] z;
}
transformed parameters {
  vector[3] y = tmvn_constrain_jacobian(z, [0.1, -0.2, 0.3]', [[2, 0, 0], [0.5, 1, 0], [-1, 0.3, 0.4]], lb, ub);
}
model {
  if (element > 0) target += y[element] - target();
}
