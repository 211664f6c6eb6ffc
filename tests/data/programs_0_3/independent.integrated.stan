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
  int<lower=1> T; // occasions, which share their coefficients
  matrix[N * T, P] X; // occasion after occasion
  int<lower=1> V; // variables, each with T of the K latent normals
  int<lower=1> D; // sds, which the occasions share
  array[K] int<lower=1, upper=D> sd_of;
  int<lower=1> S; // latent normals with a free sd
  array[S] int<lower=1, upper=D> with_sd;
  int<lower=1> C; // cutpoints, in sets that each start with a 0
  int<lower=1> G; // gaps between them
  matrix[C, G] gap_sums; // 1 where a gap lies below a cutpoint of its set
  array[N * K] int below; // the cutpoint to add to lb, column after column
  array[N * K] int above; // and to ub; the first, a 0, if there is none
  int<lower=1> Q; // ordinal latent normals
  array[Q] int<lower=1, upper=K> ordinal;
  array[Q] int<lower=1, upper=C> first_cutpoint;
  array[Q] int<lower=1, upper=C> last_cutpoint;
  array[N, K] int<lower=0, upper=1> is_absent;
  int<lower=1> M; // points for an integral of three or more cells
  vector<lower=0>[N] weight; // how many times each row counts
  int<lower=0> O; // observations
  array[O] int<lower=1, upper=N> row_of;
  // The priors' settings.
  matrix[P, V] beta_loc;
  matrix<lower=0>[P, V] beta_scale;
  vector<lower=0>[S] sigma_scale;
  real<lower=0> cutpoint_scale;
  // Guesses at the posterior. They set the speed, not the answer.
  matrix[P, V] beta_guess;
  array[V] matrix[P, P] beta_root;
  vector<lower=0>[S] sigma_guess;
  vector<lower=0>[G] gap_guess;
}
transformed data {
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
}
parameters {
  array[V] vector[P] beta_raw;
  vector<lower=0>[S] sigma_ratio;
  vector<lower=0>[G] gap_ratio;
}
transformed parameters {
  matrix[P, V] beta = beta_guess;
  for (k in 1 : V) {
    beta[ : , k] += beta_root[k] * beta_raw[k];
  }
  vector[D] sigma = rep_vector(1, D); // if binary or ordinal
  sigma[with_sd] = sigma_guess .* sigma_ratio;
  vector[G] gaps = gap_guess .* gap_ratio;
  vector[C] cutpoints = gap_sums * gaps;
  real total_log_lik; // with the unseen cells integrated out
  {
    matrix[N, K] mu = to_matrix(X * beta, N, K);
    matrix[K, K] Omega = identity_matrix(K);
    matrix[K, K] L_Omega = cholesky_decompose(Omega);
    matrix[K, K] L = diag_pre_multiply(sigma[sd_of], L_Omega);
    matrix[N, K] low = lb + to_matrix(cutpoints[below], N, K);
    matrix[N, K] high = ub + to_matrix(cutpoints[above], N, K);
    vector[N] by_row = tmvn_censored_log_lik(mu, L, low, high, points);
    total_log_lik = dot_product(weight, by_row);
  }
}
model {
  // The priors.
  to_vector(beta) ~ normal(to_vector(beta_loc), to_vector(beta_scale));
  sigma[with_sd] ~ normal(0, sigma_scale);
  gaps ~ normal(0, cutpoint_scale);
  target += total_log_lik;
}
generated quantities {
  vector[O] log_lik;
  matrix[O, K] y_rep;
  {
    matrix[N, K] mu = to_matrix(X * beta, N, K);
    matrix[K, K] Omega = identity_matrix(K);
    matrix[K, K] L_Omega = cholesky_decompose(Omega);
    matrix[K, K] L = diag_pre_multiply(sigma[sd_of], L_Omega);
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
      for (k in 1 : K) {
        y[k] = is_absent[n, k] ? not_a_number() : y[k];
      }
      y_rep[i] = y;
    }
  }
}
