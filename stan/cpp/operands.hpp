// Stan's vectors and matrices as plain arrays, whether they are data or parameters.
#pragma once

#include <stan/model/model_header.hpp>

#include <memory>
#include <type_traits>
#include <vector>

namespace tmvn {

using stan::math::var;
using stan::math::vari;

template <typename... Matrices>
using Scalar = stan::return_type_t<typename Matrices::Scalar...>;

// Memory that lasts until the reverse pass where there is one, and else until the call returns.
// Stan keeps an arena for each thread, so calls under reduce_sum share nothing.
class Memory {
 public:
  explicit Memory(bool lasting) : lasting_(lasting) {}

  template <typename T>
  T* take(std::size_t count) {
    const std::size_t words = count * sizeof(T) / sizeof(double) + 1;
    if (lasting_) return reinterpret_cast<T*>(stan::math::ChainableStack::instance_->memalloc_.alloc_array<double>(words));
    owned_.emplace_back(new double[words]);
    return reinterpret_cast<T*>(owned_.back().get());
  }

  double* zeros(std::size_t count) {
    double* numbers = take<double>(count);
    std::fill_n(numbers, count, 0.0);
    return numbers;
  }

 private:
  bool lasting_;
  std::vector<std::unique_ptr<double[]>> owned_;
};

// An argument's values by columns. Data have no `nodes`.
struct Operand {
  std::size_t size;
  double* values;
  vari** nodes;

  void add_adjoint(std::size_t i, double slope) const {
    if (nodes) nodes[i]->adj_ += slope;
  }

  // Leaves `slopes` at zero, since Stan may run a reverse pass more than once.
  void flush(double* slopes) const {
    for (std::size_t i = 0; i < (nodes && slopes ? size : 0); ++i) nodes[i]->adj_ += slopes[i], slopes[i] = 0;
  }
};

inline Operand operand_from(Memory& memory, const double* x, std::size_t size) {
  const Operand out = {size, memory.take<double>(size), nullptr};
  std::copy_n(x, size, out.values);
  return out;
}

inline Operand operand_from(Memory& memory, const var* x, std::size_t size) {
  const Operand out = {size, memory.take<double>(size), memory.take<vari*>(size)};
  for (std::size_t i = 0; i < size; ++i) out.nodes[i] = x[i].vi_, out.values[i] = x[i].val();
  return out;
}

// The elements side by side. Only an expression or a slice is copied.
template <typename T, int Rows, int Columns>
const Eigen::Matrix<T, Rows, Columns>& plain(const Eigen::Matrix<T, Rows, Columns>& x) {
  return x;
}

template <typename T, int Rows, int Columns>
const Eigen::Map<Eigen::Matrix<T, Rows, Columns>>& plain(const Eigen::Map<Eigen::Matrix<T, Rows, Columns>>& x) {
  return x;
}

template <typename T>
Eigen::Matrix<typename T::Scalar, -1, -1> plain(const Eigen::MatrixBase<T>& x) {
  return x;
}

template <typename T>
Operand operand(Memory& memory, const T& x) {
  return operand_from(memory, plain(x).data(), x.size());
}

inline Operand number(Memory& memory, double x) { return operand_from(memory, &x, 1); }
inline Operand number(Memory& memory, const var& x) { return operand_from(memory, &x, 1); }

// Stores the results. If they are parameters, `reverse` is given their nodes in the reverse pass.
template <typename Reverse>
void finish(Memory&, const double* values, std::size_t count, double* out, Reverse) {
  std::copy_n(values, count, out);
}

template <typename Reverse>
void finish(Memory& memory, const double* values, std::size_t count, var* out, Reverse reverse) {
  vari** nodes = memory.take<vari*>(count);
  for (std::size_t i = 0; i < count; ++i) out[i] = var(nodes[i] = new vari(values[i], false));
  stan::math::reverse_pass_callback([reverse, nodes] { reverse(nodes); });
}

}  // namespace tmvn
