// A call by the base library if `form` is 0, by a short form on the same points if it is 1, and on chosen points if
// it is 2. Everything is a parameter.
functions {
#include tmvn_overloads.stanfunctions
}
data {
  int call;
  int form;
  vector[20] at;
}
transformed data {
  real inf = positive_infinity();
  // Sizes from rows() and size() are long in C++, which its min and max do not mix with int.
  matrix[4096, 2] points = tmvn_row_points(rows(zeros_vector(4096)), size({1, 2, 3}), 1);
  array[1, 2] int parents = tmvn_nearest_parents([[1, 1]], cols(tmvn_qmc_points(rows(zeros_vector(8)), size({1, 2, 3}))));
  array[3] vector[3] y = {[0.5, 1, 2]', [3, 0.1, 1]', [1, 1, 0.2]'};
  array[3] row_vector[3] y_rows = {y[1]', y[2]', y[3]'};
  matrix[3, 3] y_matrix = to_matrix(y_rows);
  array[2, 3] int binary = {{1, 0, -1}, {0, 0, 1}};
  array[2, 3] int levels = {{1, 3, -1}, {2, 2, 1}};
  matrix[2, 3] limits = [[0, 1, -inf], [2, -1, 0]];
  vector[3] zeros = zeros_vector(3);
  vector[3] open = rep_vector(inf, 3);
}
parameters {
  vector[20] theta;
}
model {
  array[3] vector[3] mu = {theta[1:3], theta[4:6], theta[7:9]};
  matrix[3, 3] mu_matrix = to_matrix(theta[1:9], 3, 3, 0);
  matrix[3, 3] L = [[theta[10], 0, 0], [theta[11], theta[12], 0], [theta[13], theta[14], theta[15]]];
  real low = theta[16];
  vector[3] lb = rep_vector(low, 3);
  array[3] vector[3] own_lb = {lb, [low - 1, -inf, 0]', lb};
  vector[4] z = theta[17:20];
  array[3] vector[3] each_z = {z[1:3], z[2:4], -z[1:3]};
  vector[2] cutpoints = [low, z[1]]';
  matrix[2, 3] shared = rep_matrix(mu[1]', 2);
  if (form == 1) {
    if (call == 1) y ~ tmvn(mu, L, low, inf, points);
    if (call == 2) y_rows ~ tmvn(mu[1]', L, 0, open, points);
    if (call == 3) y ~ tmvt(4, mu, L, lb, 9, points);
    if (call == 4) target += sum(tmvn_transform(z[1:3], mu[1]', L, low, inf));
    if (call == 5) target += tmvn_log_probability(mu[1], L, low, 1, points);
    if (call == 6) target += tmvn_censored_log_weight(z, mu[1], L, limits, inf);
    if (call == 7) binary ~ tmvn_probit(mu[1], L, points);
    if (call == 8) target += tmvn_lcdf(y | mu, L, points);
    if (call == 9) for (row in binary) row ~ tmvn_probit(mu[1], L, points);
    if (call == 10) y ~ tmvn(mu_matrix, L, own_lb, inf, points);
    if (call == 11) y_matrix ~ tmvn(mu[1], L, 0, inf, points);
    if (call == 12) levels ~ tmvn_ordered_probit(mu[1], cutpoints, L, points);
    if (call == 13) for (out in tmvn_prior_transform(each_z, mu, L, low, inf, points)) target += sum(out);
    if (call == 14) target += tmvn_probit_log_lik(binary, mu[1], L, points);
  } else if (form == 2) {
    if (call == 1) y ~ tmvn(mu, L, low, inf);
    if (call == 3) y ~ tmvt(4, mu, L, lb, 9);
    if (call == 5) target += tmvn_log_probability(mu[1], L, low, 1);
    if (call == 7) binary ~ tmvn_probit(mu[1], L);
    if (call == 8) target += tmvn_lcdf(y | mu, L);
    if (call == 9) for (row in binary) row ~ tmvn_probit(mu[1], L);
    if (call == 10) y ~ tmvn(mu_matrix, L, own_lb, inf);
    if (call == 11) y_matrix ~ tmvn(mu[1], L, 0, inf);
    if (call == 12) levels ~ tmvn_ordered_probit(mu[1], cutpoints, L);
    if (call == 13) for (out in tmvn_prior_transform(each_z, mu, L, low, inf)) target += sum(out);
  } else {
    for (n in 1:3) {
      if (call == 1) target += tmvn_lpdf(y[n] | mu[n], L, lb, open, points);
      if (call == 2 || call == 11) target += tmvn_lpdf(y[n] | mu[1], L, zeros, open, points);
      if (call == 3) target += tmvt_lpdf(y[n] | 4.0, mu[n], L, lb, zeros + 9, points);
      if (call == 8) target += tmvn_log_probability(mu[n], L, -open, y[n], points);
      if (call == 10) target += tmvn_lpdf(y[n] | mu[n], L, own_lb[n], open, points);
      if (call == 13) target += sum(tmvn_prior_transform(each_z[n], mu[n], L, lb, open, points));
    }
    if (call == 4) target += sum(tmvn_transform(z[1:3], mu[1], L, lb, open));
    if (call == 5) target += tmvn_log_probability(mu[1], L, lb, zeros + 1, points);
    if (call == 6) target += tmvn_censored_log_weight(z, shared, L, limits, rep_matrix(inf, 2, 3));
    if (call == 7 || call == 9 || call == 14) target += tmvn_probit_lpmf(binary | shared, L, points);
    if (call == 12) target += tmvn_ordered_probit_lpmf(levels | shared, {cutpoints, cutpoints, cutpoints}, L, points);
  }
}
