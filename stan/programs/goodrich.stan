// The program of Goodrich (2017), "Truncated Multivariate Normal Variates in Stan".
functions {
#include tmvn.stanfunctions
}
data {
  int<lower=1> K;
  vector[K] b;
  vector<lower=-1, upper=1>[K] s;  // -1: b is an upper bound; 1: a lower bound; 0: no bound
  vector[K] mu;
  cholesky_factor_cov[K, K] L;
}
parameters {
  vector<lower=0, upper=1>[K] u;
}
model {
  target += sum(log(make_stuff(mu, L, b, s, u)[2]));
}
generated quantities {
  vector[K] y = mu + L * make_stuff(mu, L, b, s, u)[1];
}
