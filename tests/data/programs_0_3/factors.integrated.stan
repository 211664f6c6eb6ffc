// A regression of latent normals. Each cell says which interval one fell in.
functions {
  #include tmvn.stanfunctions
}
data {
  int<lower=1> N; // rows
  int<lower=1> K; // latent normals in a row
  matrix[N, K] lb; // equal to ub for an observed cell
  matrix[N, K] ub; // both are infinite for a missing one
  int<lower=1> J; // factors
  vector[K] is_discrete;
  int<lower=1> P; // terms
  matrix[N, P] X;
  int<lower=1> beta_owners;
  array[beta_owners] int<lower=1, upper=K> beta_owner;
  int<lower=1> sigma_owners;
  array[sigma_owners] int<lower=1, upper=K> sigma_owner;
  int<lower=1> S; // latent normals with a free sd
  array[S] int<lower=1, upper=K> with_sd;
  int<lower=1> C; // cutpoints, in sets that each start with a 0
  int<lower=1> G; // gaps between them
  matrix[C, G] gap_sums; // 1 where a gap lies below a cutpoint of its set
  array[N * K] int below; // the cutpoint to add to lb, column after column
  array[N * K] int above; // and to ub; the first, a 0, if there is none
  int<lower=1> cutpoint_owners;
  array[cutpoint_owners] int<lower=1, upper=K> cutpoint_owner;
  int<lower=1> Q; // ordinal latent normals
  array[Q] int<lower=1, upper=K> ordinal;
  array[Q] int<lower=1, upper=C> first_cutpoint;
  array[Q] int<lower=1, upper=C> last_cutpoint;
  int<lower=1> B; // binary latent normals
  array[B] int<lower=1, upper=K> binary;
  int<lower=1> M; // points for an integral of three or more cells
  vector<lower=0>[N] weight; // how many times each row counts
  int<lower=0> O; // observations
  array[O] int<lower=1, upper=N> row_of;
  // The priors' settings.
  real<lower=0> loading_scale;
  matrix[P, K] beta_loc;
  matrix<lower=0>[P, K] beta_scale;
  vector<lower=0>[S] sigma_scale;
  real<lower=0> cutpoint_scale;
  // Guesses at the posterior. They set the speed, not the answer.
  matrix[P, K] beta_guess;
  array[K] matrix[P, P] beta_root;
  vector<lower=0>[S] sigma_guess;
  vector<lower=0>[G] gap_guess;
}
transformed data {
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
}
parameters {
  array[K] vector[J] w; // the loadings, in units of the unique sds
  cov_matrix[J] w_scale;
  array[K] vector[P] beta_raw;
  vector<lower=0>[S] sigma_ratio;
  vector<lower=0>[G] gap_ratio;
}
transformed parameters {
  vector[K] unique_sd;
  matrix[K, J] loadings; // any rotation of them fits as well
  for (k in 1 : K) {
    unique_sd[k] = inv_sqrt(1 + dot_self(w[k]));
    loadings[k] = unique_sd[k] * w[k]';
  }
  matrix[P, K] beta = beta_guess;
  for (k in 1 : K) {
    beta[ : , k] += beta_root[k] * beta_raw[k];
  }
  vector[K] sigma = rep_vector(1, K); // if binary or ordinal
  sigma[with_sd] = sigma_guess .* sigma_ratio;
  vector[G] gaps = gap_guess .* gap_ratio;
  vector[C] cutpoints = gap_sums * gaps;
  real total_log_lik; // with the unseen cells integrated out
  {
    matrix[N, K] mu = X * beta;
    matrix[K, K] Omega = add_diag(tcrossprod(loadings), square(unique_sd));
    matrix[K, K] L_Omega = cholesky_decompose(Omega);
    matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
    matrix[N, K] low = lb + to_matrix(cutpoints[below], N, K);
    matrix[N, K] high = ub + to_matrix(cutpoints[above], N, K);
    vector[N] by_row = tmvn_censored_log_lik(mu, L, low, high, points);
    total_log_lik = dot_product(weight, by_row);
  }
}
model {
  // The priors.
  w_scale ~ inv_wishart(J + 4, 3 * loading_scale ^ 2 * identity_matrix(J));
  w ~ multi_student_t(6, zeros_vector(J), w_scale);
  vector[K] whole_sd = inv(unique_sd);
  vector[K] unit = 1 + is_discrete .* (2 * unique_sd - 1);
  to_vector(beta) ~ normal(to_vector(beta_loc),
                           to_vector(beta_scale) .* unit[beta_owner]);
  sigma[with_sd] ~ normal(0, sigma_scale .* whole_sd[sigma_owner]);
  gaps ~ normal(0, cutpoint_scale * unit[cutpoint_owner]);
  target += total_log_lik;
}
generated quantities {
  vector[O] log_lik;
  matrix[O, K] y_rep;
  {
    matrix[N, K] mu = X * beta;
    matrix[K, K] Omega = add_diag(tcrossprod(loadings), square(unique_sd));
    matrix[K, K] L_Omega = cholesky_decompose(Omega);
    matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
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
      for (k in binary) {
        y[k] = y[k] > 0;
      }
      y_rep[i] = y;
    }
  }
}
