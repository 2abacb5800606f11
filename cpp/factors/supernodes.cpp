#include "factors/supernodes.hpp"

#include <algorithm>
#include <functional>

namespace ranktwo {
namespace {

constexpr int none = -1;

std::vector<int> inverse(const std::vector<int>& permutation) {
  std::vector<int> result(permutation.size());
  for (std::size_t i = 0; i < permutation.size(); ++i) result[permutation[i]] = static_cast<int>(i);
  return result;
}

// visit(other) for each unknown that shares an entry with this one.
template <class Visit>
void each_neighbour(const FactorProblem& problem, int unknown, const Visit& visit) {
  for (const Csr* matrix : {&problem.matrix, &problem.transposed}) {
    if (matrix->rows == 0) continue;
    for (int i = matrix->starts[unknown]; i < matrix->starts[unknown + 1]; ++i) {
      visit(matrix->indices[i]);
    }
  }
}

// A column's parent is the first row below its diagonal in L (Liu's algorithm).
std::vector<int> elimination_tree(const FactorProblem& problem, const std::vector<int>& order) {
  const std::vector<int> position = inverse(order);
  std::vector<int> parent(order.size(), none), ancestor(order.size(), none);
  for (int column = 0; column < problem.matrix.rows; ++column) {
    each_neighbour(problem, order[column], [&](int unknown) {
      for (int node = position[unknown]; node != none && node < column;) {
        const int next = ancestor[node];
        ancestor[node] = column;
        if (next == none) parent[node] = column;
        node = next;
      }
    });
  }
  return parent;
}

// An order with the same fill in which each subtree is consecutive, and ends with its root.
std::vector<int> postordered(const FactorProblem& problem) {
  const std::vector<int> order(problem.order.begin(), problem.order.end());
  const std::vector<int> parent = elimination_tree(problem, order);
  const int count = static_cast<int>(order.size());
  std::vector<int> sizes(count, 1), free_end(count), result(count);
  for (int node = 0; node < count; ++node) {
    if (parent[node] != none) sizes[parent[node]] += sizes[node];
  }
  for (int node = count - 1, roots_end = count; node >= 0; --node) {
    int& end = parent[node] == none ? roots_end : free_end[parent[node]];
    free_end[node] = end - 1;
    result[end - 1] = order[node];
    end -= sizes[node];
  }
  return result;
}

// Wider blocks run faster, which pays for storing some zeros.
bool worth_merging(Index width, Index height, Index zeros) {
  return width <= simd::widest_supernode && zeros <= 4 + width * height / (width <= 8 ? 4 : 16);
}

}  // namespace

// The rows of a column are those of the matrix and of its children. In postorder the previous
// column is a child if there is any, so one list of rows is carried along and added to.
Supernodes::Supernodes(const FactorProblem& problem)
    : order(postordered(problem)), position(inverse(order)) {
  const int count = static_cast<int>(order.size());
  std::vector<int> first_child(count, none), next_sibling;  // blocks, by their parent column
  std::vector<int> listed_by(count, none);                  // the last chain to hold each row
  std::vector<int> below, added;                            // `below` descends
  int first = 0, chain = 0;
  Index zeros = 0;

  const auto close_block = [&](int end) {
    const int width = end - first, height = static_cast<int>(below.size());
    next_sibling.push_back(none);
    if (height > 0 && below.back() != end) {
      next_sibling.back() = first_child[below.back()];
      first_child[below.back()] = static_cast<int>(blocks.size());
    }
    blocks.push_back({first, width, height, static_cast<Index>(rows.size()), entries});
    rows.insert(rows.end(), below.rbegin(), below.rend());
    entries += Index{width} * (width + height);
    first = end;
    zeros = 0;
  };

  for (int column = 0; column < count; ++column) {
    const bool continues = !below.empty() && below.back() == column;
    if (!continues && column > 0) {
      close_block(column);
      below.clear();
      chain = column;
    }
    added.clear();
    const auto add = [&](int row) {
      if (row <= column || listed_by[row] == chain) return;
      listed_by[row] = chain;
      added.push_back(row);
    };
    each_neighbour(problem, order[column], [&](int unknown) { add(position[unknown]); });
    for (int child = first_child[column]; child != none; child = next_sibling[child]) {
      std::for_each_n(rows.begin() + blocks[child].rows, blocks[child].below, add);
    }
    if (continues) {
      const Index width = column - first, more = static_cast<Index>(added.size());
      zeros += width * more;
      if (!worth_merging(width + 1, width + below.size() + more, zeros)) close_block(column);
      below.pop_back();
    }
    std::sort(added.rbegin(), added.rend());
    const auto middle = below.insert(below.end(), added.begin(), added.end());
    std::inplace_merge(below.begin(), middle, below.end(), std::greater<>());
  }
  close_block(count);
}

}  // namespace ranktwo
