// Computes factors a block at a time, so that the caller can show progress and stop.
#pragma once

#include <memory>
#include <vector>

#include "factors/factors.hpp"

namespace ranktwo {

// Left-looking: each block gathers the updates of the earlier blocks that reach its columns, so
// nothing is held beside the factors. The problem's arrays are borrowed until the last block.
class Elimination {
 public:
  Elimination(const simd::Kernels& kernels, const FactorProblem& problem);

  // Does about this many multiply-adds, and returns how many it did: 0 at the end, or after a
  // pivot that is zero or not finite, which leaves the factors incomplete. Call inside
  // Runtime::run.
  double advance(double work);

  const std::shared_ptr<Factors> factors;
  double total_work = 0;

 private:
  // An update by an earlier block's rows from `first` on. `count` of them match our columns.
  struct Update {
    int block, first, count;
  };
  // One factor, L or U^T. An update multiplies its rows by columns of the other factor.
  struct Side {
    const Csr* columns;  // each row holds one column of the matrix
    double *own, *other;
    std::vector<double> room, squares;  // the current block; the diagonal of |own| |D| |own|^T
    double* panel;
  };

  void start();
  double eliminate(int number);
  double collect_updates(int number);
  void wait_for_next_row(int block);
  void load(const simd::Supernode& block, Side& side) const;
  void subtract(const simd::Supernode& block, const Update& update, const Side& side, int low,
                int high) const;
  bool factorise_diagonal(const simd::Supernode& block);
  void finish_rows(const simd::Supernode& block, Side& side, Index first, Index last) const;

  const simd::Kernels& kernels_;
  const FactorProblem problem_;
  const Supernodes& pattern_;
  std::vector<Side> sides_;
  std::vector<Update> updates_;
  std::vector<int> block_of_, place_;  // by row: its block, and its row in the panel
  // By block: the rows that have been used, and lists of the blocks that will update it.
  std::vector<int> used_, first_waiting_, next_waiting_;
  Index pitch_ = 0;
  int next_ = 0;
  bool failed_ = false;
};

}  // namespace ranktwo
