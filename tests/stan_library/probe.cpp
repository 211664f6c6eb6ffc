// Prints a model's target and gradient to full precision, at many points from one process.
// Each line of input names a data file in R's dump format; its `at` is the point to evaluate.
#include <stan/io/dump.hpp>
#include <stan/model/model_base.hpp>
#include <fstream>
#include <iomanip>
#include <iostream>
#include <memory>

stan::model::model_base& new_model(stan::io::var_context&, unsigned int, std::ostream*);

int main() {
#ifdef STAN_THREADS
  stan::math::init_threadpool_tbb(4);
#endif
  std::cout << std::setprecision(17);
  for (std::string path; std::getline(std::cin, path);) {
    try {
      std::ifstream file(path);
      stan::io::dump data(file);
      std::unique_ptr<stan::model::model_base> model(&new_model(data, 1, &std::cerr));
      std::vector<double> at = data.vals_r("at");
      std::vector<stan::math::var> theta(at.begin(), at.end());
      std::vector<int> none;
      stan::math::var target = model->log_prob_propto_jacobian(theta, none, &std::cerr);
      target.grad();
      std::cout << "ok " << target.val();
      for (auto& each : theta) std::cout << " " << each.adj();
    } catch (const std::exception& error) {
      std::string message = error.what();
      std::replace(message.begin(), message.end(), '\n', ' ');
      std::cout << "rejected " << message;
    }
    std::cout << std::endl;
    stan::math::recover_memory();
  }
}
