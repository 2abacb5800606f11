// A step may run the same stage several times, as when it solves with one set of factors.
#pragma once

#include <algorithm>
#include <memory>
#include <tuple>
#include <vector>

#include "problems.hpp"

namespace ranktwo {

inline bool is_same_stage(const SparseStage& a, const SparseStage& b) {
  const auto identity = [](const SparseStage& s) {
    return std::tie(s.matrix.rows, s.matrix.starts.data, s.matrix.indices.data,
                    s.matrix.values.data, s.targets.data, s.targets.size, s.source, s.target,
                    s.accumulate, s.ordered, s.factors);
  };
  return identity(a) == identity(b);
}

// A stepper's own copies of the stages. A stage that recurs is copied once.
template <class Owned>
std::vector<std::shared_ptr<const Owned>> own_stages(const std::vector<SparseStage>& step) {
  std::vector<std::shared_ptr<const Owned>> owned;
  for (auto stage = step.begin(); stage != step.end(); ++stage) {
    const auto first = std::find_if(step.begin(), stage,
                                    [&](const SparseStage& s) { return is_same_stage(s, *stage); });
    owned.push_back(first == stage ? std::make_shared<const Owned>(*stage)
                                   : owned[first - step.begin()]);
  }
  return owned;
}

}  // namespace ranktwo
