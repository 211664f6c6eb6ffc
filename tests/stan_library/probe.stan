// The target is one element of what one library function returns, with every argument a parameter.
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
}
transformed data {
  matrix[M, max(width[2] * height[2] - 1, 0)] points = tmvn_qmc_points(M, max(width[2] * height[2], 1));
}
parameters {
  vector[T] theta;
}
model {
  vector[height[1] * width[1]] z = to_vector(take(theta, {first[1], height[1], width[1]})');
  matrix[height[2], width[2]] mus = take(theta, {first[2], height[2], width[2]});
  matrix[height[3], width[3]] L = take(theta, {first[3], height[3], width[3]});
  matrix[height[4], width[4]] lbs = take(theta, {first[4], height[4], width[4]});
  matrix[height[5], width[5]] ubs = take(theta, {first[5], height[5], width[5]});
  matrix[height[6], width[6]] D = take(theta, {first[6], height[6], width[6]});
  real nu = theta[first[7]];
  vector[num_elements(mus)] mu = to_vector(mus);
  vector[num_elements(lbs)] lb = to_vector(lbs);
  vector[num_elements(ubs)] ub = to_vector(ubs);
  if (call == 1) target += tmvn_transform(z, mu, L, lb, ub)[element];
  if (call == 2) target += tmvt_transform(z, nu, mu, L, lb, ub)[element];
  if (call == 3) target += tmvn_linear_transform(z, mu, L, D, lb, ub)[element];
  if (call == 4) target += tmvt_linear_transform(z, nu, mu, L, D, lb, ub)[element];
  if (call == 5) {
    array[2] vector[rows(mu)] stuff = make_stuff(mu, L, lb, ub, z);
    target += append_row(stuff[1], stuff[2])[element];
  }
  if (call == 6) target += tmvn_log_probability(mu, L, lb, ub, points);
  if (call == 7) target += tmvn_lpdf(z | mu, L, lb, ub, points);
  if (call == 8) target += tmvn_array_lpdf({head(z, rows(mu)), tail(z, rows(mu))} | mu, L, lb, ub, points);
  if (call == 9) target += tmvn_prior_transform(z, mu, L, lb, ub, points)[element];
  if (call == 10) target += to_vector(tmvn_censored_transform(z, mus, L, lbs, ubs)')[element];
  if (call == 11) target += tmvn_censored_log_weight(z, mus, L, lbs, ubs)[element];
  if (call == 12) target += tmvn_censored_log_lik(mus, L, lbs, ubs, points)[element];
  if (call == 13) target += tmvn_latent_size(lbs, ubs, element);
  if (call == 14) {
    matrix[rows(mu) + 1, 2 * rows(mu) + 2] frame = tmvn_polytope_frame(mu + nu, 2 * L, D, lb, ub);
    target += tmvn_polytope_transform(z, mu, L, D, lb, ub, frame)[element];
  }
  if (call == 15) target += tmvt_log_probability(nu, mu, L, lb, ub, points);
  if (call == 16) target += tmvt_lpdf(z | nu, mu, L, lb, ub, points);
  if (call == 17) target += tmvn_order(mu, L, lb, ub)[element];
  if (call == 18) target += tmvn_censored_log_lik(mus, L, lbs, ubs, M)[element];
  if (call == 19) target += tmvn_censored_log_lik(mus, L, lbs, ubs, rep_matrix(0, 0, 0))[element];
  if (call == 20) segment(at, first[1], rows(z)) ~ tmvn(mu, L, lb, ub, rep_matrix(0, 0, 0));
  if (call == 21) z ~ tmvn(mu, L, lb, ub, rep_matrix(0, 0, 0));
  if (call == 22) {
    segment(at, first[1], rows(z)) ~ tmvn(segment(at, first[2], rows(z)), take(at, {first[3], height[3], width[3]}),
                                          segment(at, first[4], rows(z)), segment(at, first[5], rows(z)), rep_matrix(0, 0, 0));
  }
}
