// As probe.stan, for the functions that take integers, sds, parents or margins.
functions {
#include tmvn.stanfunctions

  matrix take(vector values, array[] int place) {
    if (place[2] * place[3] == 0) return rep_matrix(0, place[2], place[3]);
    return to_matrix(segment(values, place[1], place[2] * place[3]), place[2], place[3], 0);
  }
}
data {
  int call;
  int element;
  int M;
  int T;
  vector[T] at;
  array[7] int first;
  array[7] int height;
  array[7] int width;
  array[2] int shape;
  array[shape[1] * shape[2] + 1] int integers;
}
transformed data {
  matrix[M, max(width[2] - 1, 0)] points = tmvn_qmc_points(M, max(width[2], 1));
  matrix[height[6], width[6]] fixed = take(at, {first[6], height[6], width[6]});
  real smoothness = at[first[7]];
  array[shape[1], shape[2]] int y;
  for (n in 1:shape[1]) {
    for (k in 1:shape[2]) y[n, k] = integers[(n - 1) * shape[2] + k];
  }
}
parameters {
  vector[T] theta;
}
model {
  matrix[height[1], width[1]] zs = take(theta, {first[1], height[1], width[1]});
  matrix[height[2], width[2]] mus = take(theta, {first[2], height[2], width[2]});
  matrix[height[3], width[3]] L = take(theta, {first[3], height[3], width[3]});
  matrix[height[4], width[4]] lbs = take(theta, {first[4], height[4], width[4]});
  matrix[height[5], width[5]] ubs = take(theta, {first[5], height[5], width[5]});
  matrix[height[6], width[6]] D = take(theta, {first[6], height[6], width[6]});
  real nu = theta[first[7]];
  vector[num_elements(zs)] z = to_vector(zs);
  vector[num_elements(mus)] mu = to_vector(mus);
  vector[num_elements(lbs)] lb = to_vector(lbs);
  vector[num_elements(ubs)] ub = to_vector(ubs);
  vector[num_elements(D)] d = to_vector(D);
  array[rows(D)] vector[cols(D)] cutpoints;
  for (k in 1:rows(D)) cutpoints[k] = D[k]';
  if (call == 1) target += to_vector(tmvn_poisson_bounds(y[1], mu)')[element];
  if (call == 2) target += to_vector(tmvn_neg_binomial_bounds(y[1], mu, nu)')[element];
  if (call == 3) target += to_vector(tmvn_binomial_bounds(y[1], y[2], mu)')[element];
  if (call == 4) target += to_vector(tmvn_bernoulli_logit_bounds(y[1], mu)')[element];
  if (call == 5) target += to_vector(tmvn_cdf_bounds(lb, ub)')[element];
  if (call == 6) target += tmvn_binomial_counts(z, y[1], mu)[element];
  if (call == 7) target += tmvn_probit_lpmf(y | mus, L, points);
  if (call == 8) target += tmvn_probit_log_weight(zs, y, mus, L)[element];
  if (call == 9) target += tmvn_ordered_probit_lpmf(y | mus, cutpoints, L, points);
  if (call == 10) target += tmvn_ordered_probit_log_weight(zs, y, mus, cutpoints, L)[element];
  if (call == 11) target += tmvn_bernoulli_probit_lpmf(y[1] | mu);
  if (call == 12) target += tmvn_log_Phi(mu)[element];
  if (call == 13) target += tmvn_sparse_transform(z, mu, y, L, d, lb, ub)[element];
  if (call == 14) target += tmvn_sparse_censored_transform(z, mu, y, L, d, lb, ub)[element];
  if (call == 15) target += tmvn_sparse_censored_log_weight(z, mu, y, L, d, lb, ub)[element];
  if (call == 16) target += to_vector(tmvn_ar1_weights(to_vector(fixed), nu)')[element];
  if (call == 17) target += to_vector(tmvn_matern_weights(fixed, y, smoothness, mu[1], mu[2])')[element];
  if (call == 18) target += to_array_1d(tmvn_nearest_parents(fixed, 2))[element];
  if (call == 19) target += to_vector(tmvn_scaled_censored_transform(z, mus, D, L, lbs, ubs)')[element];
  if (call == 20) target += tmvn_scaled_censored_log_weight(z, mus, D, L, lbs, ubs)[element];
  if (call == 21) target += tmvn_scaled_censored_log_lik(mus, D, L, lbs, ubs, points)[element];
  if (call == 22) target += to_vector(tmvt_censored_transform(z, nu, mus, L, lbs, ubs)')[element];
  if (call == 23) target += tmvt_censored_log_weight(z, nu, mus, L, lbs, ubs)[element];
  if (call == 24) target += tmvt_censored_log_lik(nu, mus, L, lbs, ubs, points)[element];
  if (call == 25) target += tmvn_factor_log_weight(z, mus, L, d, lbs, ubs)[element];
  if (call == 26) target += tmvn_exchangeable_log_weight(z, mus, d, nu, lbs, ubs)[element];
  if (call == 27) target += tmvn_latent_slice(zs, lbs, ubs)[element];
  if (call == 28) target += tmvn_lcdf(z | mu, L, lb, ub, points);
  if (call == 29) target += tmvn_lccdf(z | mu, L, lb, ub, points);
  if (call == 30) target += tmvn_censored_log_weight(z, mus, L, lbs, ubs)[element];
  if (call == 31) target += tmvn_censored_log_lik(mus, L, lbs, ubs, points)[element];
  if (call == 33) target += tmvn_interval_log_lik(mu, nu, lb, ub)[element];
  if (call == 34) target += to_vector(tmvn_probit_bounds(y[1])')[element];
  if (call == 35) target += to_vector(tmvn_ordered_bounds(y[1], d)')[element];
  if (call == 36) target += to_vector(tmvn_censored_bounds(lb, y[1], ub)')[element];
  if (call == 37) target += tmvn_poisson_counts(z, mu)[element];
  if (call == 38) target += tmvn_neg_binomial_counts(z, mu, nu)[element];
  if (call == 39) target += tmvn_matern_field(z, fixed, y, smoothness, mu[1], mu[2])[element];
  if (call == 40) target += to_vector(tmvn_effect_root(mu, L, y[1])')[element];
  if (call == 41) target += to_vector(tmvn_effect_offsets(L, D, rep_array(lbs, rows(L)), rep_array(mu, rows(L)), z)')[element];
  if (call == 42) target += to_vector(tmvn_effect_multipliers(L, D)')[element];
  if (call == 43) target += tmvn_linked_effects(to_vector(fixed), y[1, 1:num_elements(fixed)], y[2], z)[element];
  if (call == 44) target += tmvn_field_offsets([nu]', z, {D}, {L}, {mu})[element, 1];
  if (call == 45) target += tmvn_field_multipliers([nu]', z, {D})[element, 1];
  if (call == 32) target += tmvn_censored_log_lik(mus[element:element], L, lbs[element:element], ubs[element:element],
                                                  tmvn_row_points(M, cols(mus), element))[1]
                            - tmvn_censored_log_lik(mus, L, lbs, ubs, M)[element];
}
