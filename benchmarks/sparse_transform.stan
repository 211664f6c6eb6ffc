// A positive vector with AR(1) errors, or with Vecchia's approximation to a Matern field.
functions {
#include tmvn.stanfunctions
}
data {
  int K;
  int is_field;
  matrix[K, 2] sites;
  array[K, is_field ? 10 : 1] int parents;
}
transformed data {
  vector[K] gaps = append_row(positive_infinity(), sites[2:, 1] + 0.5);
  vector[K] zeros = zeros_vector(K);
  vector[K] ub = rep_vector(positive_infinity(), K);
  int J = size(parents[1]);
}
parameters {
  real<lower=0, upper=1> reach;
  vector[K] z;
}
model {
  matrix[K, J + 1] links;
  if (is_field) links = tmvn_matern_weights(sites, parents, 1.5, reach, 1e-6);
  else links = tmvn_ar1_weights(gaps, reach);
  z ~ std_normal();
  target += tmvn_sparse_transform(z, zeros, parents, links[:, 1:J], col(links, J + 1), zeros, ub)[K + 1];
}
