// A regression of latent normals. Each cell says which interval one fell in.
functions {
  #include tmvn.stanfunctions
}
data {
  int<lower=1> N; // rows
  int<lower=1> K; // latent normals in a row
  matrix[N, K] lb; // equal to ub for an observed cell
  matrix[N, K] ub; // both are infinite for a missing one
  int<lower=1> P; // terms
  matrix[N, P] X;
  int<lower=1> C; // cutpoints, in sets that each start with a 0
  int<lower=1> G; // gaps between them
  matrix[C, G] gap_sums; // 1 where a gap lies below a cutpoint of its set
  array[N * K] int below; // the cutpoint to add to lb, column after column
  array[N * K] int above; // and to ub; the first, a 0, if there is none
  int<lower=1> Q; // ordinal latent normals
  array[Q] int<lower=1, upper=K> ordinal;
  array[Q] int<lower=1, upper=C> first_cutpoint;
  array[Q] int<lower=1, upper=C> last_cutpoint;
  vector<lower=0>[N] weight; // how many times each row counts
  int<lower=0> O; // observations
  array[O] int<lower=1, upper=N> row_of;
  // The priors' settings.
  matrix[P, K] beta_loc;
  matrix<lower=0>[P, K] beta_scale;
  real<lower=0> cutpoint_scale;
  // Guesses at the posterior. They set the speed, not the answer.
  matrix[P, K] beta_guess;
  array[K] matrix[P, P] beta_root;
  vector<lower=0>[G] gap_guess;
}
transformed data {
  matrix[0, 0] points; // one dimension needs none
}
parameters {
  array[K] vector[P] beta_raw;
  vector<lower=0>[G] gap_ratio;
}
transformed parameters {
  matrix[P, K] beta = beta_guess;
  for (k in 1 : K) {
    beta[ : , k] += beta_root[k] * beta_raw[k];
  }
  vector[K] sigma = rep_vector(1, K); // if binary or ordinal
  vector[G] gaps = gap_guess .* gap_ratio;
  vector[C] cutpoints = gap_sums * gaps;
  real total_log_lik; // with the unseen cells integrated out
  {
    matrix[N, K] mu = X * beta;
    matrix[K, K] L = diag_matrix(sigma);
    matrix[N, K] low = lb + to_matrix(cutpoints[below], N, K);
    matrix[N, K] high = ub + to_matrix(cutpoints[above], N, K);
    vector[N] by_row = tmvn_censored_log_lik(mu, L, low, high, points);
    total_log_lik = dot_product(weight, by_row);
  }
}
model {
  // The priors.
  to_vector(beta) ~ normal(to_vector(beta_loc), to_vector(beta_scale));
  gaps ~ normal(0, cutpoint_scale);
  target += total_log_lik;
}
generated quantities {
  matrix[K, K] Omega = identity_matrix(K);
  vector[O] log_lik;
  matrix[O, K] y_rep;
  {
    matrix[N, K] mu = X * beta;
    matrix[K, K] L = diag_matrix(sigma);
    matrix[N, K] low = lb + to_matrix(cutpoints[below], N, K);
    matrix[N, K] high = ub + to_matrix(cutpoints[above], N, K);
    vector[N] by_row = tmvn_censored_log_lik(mu, L, low, high, points);
    log_lik = by_row[row_of];
    for (i in 1 : O) {
      int n = row_of[i];
      row_vector[K] y = multi_normal_cholesky_rng(mu[n], L)';
      for (q in 1 : Q) {
        int level = 0;
        for (c in first_cutpoint[q] : last_cutpoint[q]) {
          level += y[ordinal[q]] > cutpoints[c];
        }
        y[ordinal[q]] = level;
      }
      y_rep[i] = y;
    }
  }
}
