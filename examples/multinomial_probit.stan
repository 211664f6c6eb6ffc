// Each person picks the one of K + 1 alternatives with the highest utility. The last has utility 0,
// and the first has variance 1, which fixes the origin and the scale.
functions {
#include tmvn.stanfunctions
}
data {
  int<lower=1> N;
  int<lower=2> K;
  int<lower=1> P;
  array[N] matrix[K, P] X;  // each alternative's attributes, less the last one's
  array[N] int<lower=1, upper=K + 1> choice;
}
transformed data {
  vector[K] lb = rep_vector(0, K);
  vector[K] ub = rep_vector(positive_infinity(), K);
  // D[c] * utility holds the lead of alternative c over each of the others.
  array[K + 1] matrix[K, K] D = rep_array(diag_matrix(rep_vector(-1, K)), K + 1);
  for (c in 1:K) D[c, :, c] = rep_vector(1, K);
}
parameters {
  vector[P] beta;
  vector<lower=0>[K - 1] sigma;
  cholesky_factor_corr[K] L_Omega;
  array[N] vector[K] z;
}
model {
  matrix[K, K] L = diag_pre_multiply(append_row(1, sigma), L_Omega);
  array[K + 1] matrix[K, K] L_lead;
  for (c in 1:(K + 1)) L_lead[c] = cholesky_decompose(tcrossprod(D[c] * L));
  beta ~ normal(0, 2);
  sigma ~ lognormal(0, 0.3);
  L_Omega ~ lkj_corr_cholesky(4);
  for (n in 1:N) {
    z[n] ~ std_normal();
    target += tmvn_transform(z[n], D[choice[n]] * (X[n] * beta), L_lead[choice[n]], lb, ub)[K + 1];
  }
}
