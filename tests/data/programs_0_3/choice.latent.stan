// A multinomial probit. The latent normals are the utilities less the first.
// A choice says that its lead over each rival on offer is positive.
functions {
  #include tmvn.stanfunctions
}
data {
  int<lower=1> N; // subjects
  int<lower=1> K; // alternatives after the first
  int<lower=1> G; // groups of subjects who chose alike
  array[N] int<lower=1, upper=N> by_choice; // group after group
  array[G] int<lower=1, upper=N> first; // in by_choice
  array[G] int<lower=1, upper=N> last;
  array[G] matrix[K, K] leads; // from the latent normals
  matrix[N, K] lb; // of the leads; infinite if not on offer
  int<lower=1> P; // coefficients
  int<lower=1> A; // terms that vary by alternative
  matrix[N * K, A] attributes; // less the first's, stacked by alternative
  int<lower=1> T; // terms of the subject, with K coefficients each
  matrix[N, T] traits;
  matrix[N, K + 1] handicap; // 0 if on offer
  int<lower=1> M; // points for an integral of three or more cells
  // The priors' settings.
  vector<lower=0>[A] slope_scale;
  vector<lower=0>[T] trait_scale;
  real<lower=0> lkj_eta;
  // Guesses at the posterior. They set the speed, not the answer.
  matrix[P, P] beta_root;
}
transformed data {
  matrix[N, K] ub = rep_matrix(positive_infinity(), N, K);
  matrix[K, K] gap_cov = identity_matrix(K) + 1;
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
}
parameters {
  vector[P] beta_raw;
  cholesky_factor_corr[K] L_Omega;
  simplex[K] shares; // of the K variances
  matrix[N, K - 1] z;
}
transformed parameters {
  vector[P] beta = beta_root * beta_raw;
  vector[A] slopes = head(beta, A);
  matrix[T, K] gaps = to_matrix(tail(beta, T * K), K, T)';
  // Two utilities' difference has a variance of 2, on average over all pairs.
  real spread = (1 - dot_self(sqrt(shares)' * L_Omega) / (K + 1)) / K;
  vector[K] sigma = sqrt(shares / spread);
}
model {
  // The priors.
  slopes ~ normal(0, slope_scale);
  // Each alternative has its own coefficient, and the gaps are to the first's.
  for (t in 1 : T) {
    gaps[t] ~ multi_normal(zeros_vector(K), square(trait_scale[t]) * gap_cov);
  }
  L_Omega ~ lkj_corr_cholesky(lkj_eta);
  // With that, a Wishart that treats all alternatives alike, over its scale.
  target += (K - 1 + 2 * lkj_eta) * sum(log(sigma)) - sum(log(shares));
  // The likelihood, with z standing for the unseen cells.
  matrix[N, K] mu = to_matrix(attributes * slopes, N, K) + traits * gaps;
  matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
  to_vector(z) ~ std_normal();
  for (g in 1 : G) {
    array[last[g] - first[g] + 1] int at = by_choice[first[g] : last[g]];
    matrix[size(at), K] lead = mu[at] * leads[g]';
    matrix[K, K] root = cholesky_decompose(tcrossprod(leads[g] * L));
    vector[size(at) * (K - 1)] base = to_vector(z[at]);
    target += tmvn_censored_log_weight(base, lead, root, lb[at], ub[at]);
  }
}
generated quantities {
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);
  vector[N] log_lik;
  matrix[N, K + 1] y_rep;
  {
    matrix[N, K] mu = to_matrix(attributes * slopes, N, K) + traits * gaps;
    matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
    vector[N] by_row;
    for (g in 1 : G) {
      array[last[g] - first[g] + 1] int at = by_choice[first[g] : last[g]];
      matrix[size(at), K] lead = mu[at] * leads[g]';
      matrix[K, K] root = cholesky_decompose(tcrossprod(leads[g] * L));
      by_row[at] = tmvn_censored_log_lik(lead, root, lb[at], ub[at], points);
    }
    log_lik = by_row;
    for (n in 1 : N) {
      row_vector[K + 1] utility = handicap[n];
      utility[2 : ] += multi_normal_cholesky_rng(mu[n], L)';
      row_vector[K + 1] y;
      for (j in 1 : (K + 1)) {
        y[j] = utility[j] == max(utility);
      }
      y_rep[n] = y;
    }
  }
}
