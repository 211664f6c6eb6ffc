// probe.stan's hot calls with `only` one argument a parameter: none, z, mu, L, lb, ub or the points.
// If `only` is 7 all are, and the call is repeated under reduce_sum.
functions {
#include tmvn.stanfunctions

  matrix take(vector values, array[] int place) {
    if (place[2] * place[3] == 0) return rep_matrix(0, place[2], place[3]);
    return to_matrix(segment(values, place[1], place[2] * place[3]), place[2], place[3], 0);
  }

  real one(int call, int element, matrix z, matrix mu, matrix L, matrix lb, matrix ub, matrix points) {
    if (call == 1) return tmvn_transform(z[1]', mu[1]', L, lb[1]', ub[1]')[element];
    if (call == 6) return tmvn_log_probability(mu[1]', L, lb[1]', ub[1]', points);
    if (call == 11) return tmvn_censored_log_weight(z[1]', mu, L, lb, ub)[element];
    return tmvn_censored_log_lik(mu, L, lb, ub, points)[element];
  }

  real repeated(array[] int calls, int start, int end, int element, matrix z, matrix mu, matrix L, matrix lb,
                matrix ub, matrix points) {
    real total = 0;
    for (call in calls) total += one(call, element, z, mu, L, lb, ub, points);
    return total;
  }
}
data {
  int call;
  int element;
  int only;
  int M;
  int T;
  vector[T] at;
  array[7] int first;
  array[7] int height;
  array[7] int width;
}
transformed data {
  matrix[M, width[2] - 1] points = tmvn_qmc_points(M, width[2]);
  matrix[height[1], width[1]] d_z = take(at, {first[1], height[1], width[1]});
  matrix[height[2], width[2]] d_mus = take(at, {first[2], height[2], width[2]});
  matrix[height[3], width[3]] d_L = take(at, {first[3], height[3], width[3]});
  matrix[height[4], width[4]] d_lbs = take(at, {first[4], height[4], width[4]});
  matrix[height[5], width[5]] d_ubs = take(at, {first[5], height[5], width[5]});
}
parameters {
  vector[T] theta;
}
model {
  matrix[height[1], width[1]] p_z = take(theta, {first[1], height[1], width[1]});
  matrix[height[2], width[2]] p_mus = take(theta, {first[2], height[2], width[2]});
  matrix[height[3], width[3]] p_L = take(theta, {first[3], height[3], width[3]});
  matrix[height[4], width[4]] p_lbs = take(theta, {first[4], height[4], width[4]});
  matrix[height[5], width[5]] p_ubs = take(theta, {first[5], height[5], width[5]});
  matrix[M, width[2] - 1] p_points = points * theta[first[7]];
  if (only == 0) target += one(call, element, d_z, d_mus, d_L, d_lbs, d_ubs, points);
  if (only == 1) target += one(call, element, p_z, d_mus, d_L, d_lbs, d_ubs, points);
  if (only == 2) target += one(call, element, d_z, p_mus, d_L, d_lbs, d_ubs, points);
  if (only == 3) target += one(call, element, d_z, d_mus, p_L, d_lbs, d_ubs, points);
  if (only == 4) target += one(call, element, d_z, d_mus, d_L, p_lbs, d_ubs, points);
  if (only == 5) target += one(call, element, d_z, d_mus, d_L, d_lbs, p_ubs, points);
  if (only == 6) target += one(call, element, d_z, d_mus, d_L, d_lbs, d_ubs, p_points);
  if (only == 7) {
    target += reduce_sum_static(repeated, rep_array(call, 256), 1, element, p_z, p_mus, p_L, p_lbs, p_ubs, points) / 256;
  }
}
