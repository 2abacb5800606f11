#include "factors/elimination.hpp"

#include <cmath>

#include "tuned/host.hpp"

namespace ranktwo {
namespace {

using simd::Supernode;
using tuned::round_up;

constexpr int no_block = -1;
constexpr Index widest = simd::widest_supernode;
constexpr Index rows_at_once = 32;
constexpr Index work_per_thread = 1 << 20;  // the fewest multiply-adds that pay for a thread

}  // namespace

Elimination::Elimination(const simd::Kernels& kernels, const FactorProblem& problem)
    : factors(std::make_shared<Factors>(problem)),
      kernels_(kernels),
      problem_(problem),
      pattern_(factors->pattern),
      block_of_(factors->size()),
      place_(factors->size()),
      used_(pattern_.blocks.size()),
      first_waiting_(pattern_.blocks.size(), no_block),
      next_waiting_(pattern_.blocks.size(), no_block) {
  int number = 0;
  for (const Supernode& block : pattern_.blocks) {
    std::fill_n(block_of_.begin() + block.first, block.width, number++);
    total_work += block.width * (block.below * (block.below + 1.0) / 2 + block.width);
  }
}

void Elimination::start() {
  factors->allocate();
  double *const lower = factors->lower(), *const upper = factors->upper();
  if (!factors->symmetric) sides_.push_back({&problem_.transposed, lower, upper, {}, {}, nullptr});
  sides_.push_back({&problem_.matrix, upper, lower, {}, {}, nullptr});
  Index tallest = 0;
  for (const Supernode& block : pattern_.blocks) {
    tallest = std::max<Index>(tallest, block.width + block.below);
  }
  for (Side& side : sides_) {
    side.squares.resize(factors->size());
    side.room.resize(tallest * widest + 8);
    const auto address = reinterpret_cast<std::intptr_t>(side.room.data());
    side.panel = reinterpret_cast<double*>(round_up(address, 64));
  }
}

double Elimination::advance(double work) {
  if (sides_.empty()) start();
  double done = 0;
  while (done < work && !failed_ && !factors->complete) {
    done += eliminate(next_++);
    if (failed_ || next_ < static_cast<int>(pattern_.blocks.size())) continue;
    const auto largest = [](const Side& side) {
      return std::sqrt(*std::max_element(side.squares.begin(), side.squares.end()));
    };
    factors->growth = largest(sides_.front()) * largest(sides_.back());
    factors->complete = true;
  }
  return failed_ ? 0 : done;
}

double Elimination::eliminate(int number) {
  static const std::string label = "ranktwo::factors::eliminate";
  const Supernode& block = pattern_.blocks[number];
  const int* const rows = pattern_.rows.data() + block.rows;
  const Index height = block.width + block.below;
  const auto row_at = [&](Index place) {
    if (place == height) return static_cast<int>(factors->size());
    return place < block.width ? block.first + static_cast<int>(place) : rows[place - block.width];
  };
  for (int place = 0; place < height; ++place) place_[row_at(place)] = place;
  pitch_ = round_up(block.width, kernels_.lanes);
  for (Side& side : sides_) load(block, side);

  // Threads take rows of the panel, so each entry gets its updates in one and the same order.
  const double work = collect_updates(number);
  const tuned::Team team = tuned::Team().for_work(static_cast<Index>(work), work_per_thread);
  team.share(label, height, [&](Index, Index first, Index last) {
    for (const Side& side : sides_) {
      for (const Update& update : updates_)
        subtract(block, update, side, row_at(first), row_at(last));
    }
  });
  failed_ = !factorise_diagonal(block);
  if (failed_) return 0;
  team.share(label, block.below, [&](Index, Index first, Index last) {
    for (Side& side : sides_) {
      for (Index row = first; row < last; row += rows_at_once) {
        finish_rows(block, side, row, std::min(row + rows_at_once, last));
      }
    }
  });
  wait_for_next_row(number);
  return work + block.width * block.width;
}

double Elimination::collect_updates(int number) {
  const int end = pattern_.blocks[number].first + pattern_.blocks[number].width;
  double work = 0;
  updates_.clear();
  for (int earlier = first_waiting_[number]; earlier != no_block;) {
    const Supernode& source = pattern_.blocks[earlier];
    const int* const rows = pattern_.rows.data() + source.rows;
    const int first = used_[earlier], following = next_waiting_[earlier];
    while (used_[earlier] < source.below && rows[used_[earlier]] < end) ++used_[earlier];
    const int count = used_[earlier] - first;
    updates_.push_back({earlier, first, count});
    work += source.width * count * (source.below - first - (count - 1) / 2.0);
    wait_for_next_row(earlier);
    earlier = following;
  }
  return work;
}

void Elimination::wait_for_next_row(int block) {
  if (used_[block] == pattern_.blocks[block].below) return;
  const int target = block_of_[pattern_.rows[pattern_.blocks[block].rows + used_[block]]];
  next_waiting_[block] = first_waiting_[target];
  first_waiting_[target] = block;
}

void Elimination::load(const Supernode& block, Side& side) const {
  std::fill_n(side.panel, (block.width + block.below) * pitch_, 0.0);
  const Csr& columns = *side.columns;
  for (int column = 0; column < block.width; ++column) {
    const int unknown = pattern_.order[block.first + column];
    for (int i = columns.starts[unknown]; i < columns.starts[unknown + 1]; ++i) {
      const int row = pattern_.position[columns.indices[i]];
      if (row >= block.first + column)
        side.panel[place_[row] * pitch_ + column] += columns.values[i];
    }
  }
}

// Applies an update to the rows from `low` up to `high`.
void Elimination::subtract(const Supernode& block, const Update& update, const Side& side, int low,
                           int high) const {
  const Supernode& source = pattern_.blocks[update.block];
  const int* const rows = pattern_.rows.data() + source.rows;
  const int* const columns = rows + update.first;
  const Index begin = std::lower_bound(columns, rows + source.below, low) - rows;
  const Index end = std::lower_bound(rows + begin, rows + source.below, high) - rows;
  if (begin == end) return;

  // The product covers whole vectors of the panel's columns, with zeros for those not reached.
  const Index depth = source.width, below = source.values + depth * depth;
  const Index left = (columns[0] - block.first) / kernels_.lanes * kernels_.lanes;
  const Index width = round_up(columns[update.count - 1] + 1 - block.first, kernels_.lanes) - left;
  alignas(64) double right[widest * widest];
  std::fill_n(right, depth * width, 0.0);
  const double* const pivots = factors->pivots.data() + source.first;
  for (Index j = 0; j < update.count; ++j) {
    const double* const from = side.other + below + (update.first + j) * depth;
    double* const to = right + (columns[j] - block.first - left);
    for (Index k = 0; k < depth; ++k) to[k * width] = -pivots[k] * from[k];
  }
  constexpr Index batch = 240;
  int places[batch];
  for (Index first = begin; first < end; first += batch) {
    const Index count = std::min(batch, end - first);
    for (Index i = 0; i < count; ++i) places[i] = place_[rows[first + i]];
    kernels_.spread({side.own + below + first * depth, places, count, depth}, width, right,
                    side.panel + left, pitch_);
  }
}

bool Elimination::factorise_diagonal(const Supernode& block) {
  const Index width = block.width;
  double* const pivots = factors->pivots.data() + block.first;
  for (Index k = 0; k < width; ++k) {
    const double pivot = pivots[k] = sides_[0].panel[k * pitch_ + k];
    if (pivot == 0 || !std::isfinite(pivot)) return false;
    for (Side& side : sides_) {
      const double* const opposite = (&side == &sides_[0] ? sides_.back() : sides_[0]).panel;
      double column[widest];
      for (Index j = k + 1; j < width; ++j) column[j] = opposite[j * pitch_ + k];
      double* const stored = side.own + block.values;
      std::fill(stored + k * width + k, stored + (k + 1) * width, 0.0);
      side.squares[block.first + k] += std::abs(pivot);
      for (Index i = k + 1; i < width; ++i) {
        double* const row = side.panel + i * pitch_;
        const double entry = stored[i * width + k] = -row[k] / pivot;
        side.squares[block.first + i] += std::abs(entry * row[k]);
        for (Index j = k + 1; j <= i; ++j) row[j] += entry * column[j];
      }
    }
  }
  return true;
}

// Solves rows [first, last) below the diagonal block with the other factor's triangle, and divides
// by the pivots. The rows are transposed first, so that each vector lane takes one.
void Elimination::finish_rows(const Supernode& block, Side& side, Index first, Index last) const {
  const Index width = block.width, count = last - first, lanes = round_up(count, kernels_.lanes);
  alignas(64) double turned[widest * rows_at_once];
  for (Index i = 0; i < lanes; ++i) {
    for (Index k = 0; k < width; ++k) {
      turned[k * lanes + i] = i < count ? side.panel[(width + first + i) * pitch_ + k] : 0;
    }
  }
  kernels_.substitute(side.other + block.values, width, lanes, turned);
  double squares[rows_at_once] = {};
  for (Index k = 0; k < width; ++k) {
    const double pivot = factors->pivots[block.first + k];
    for (Index i = 0; i < count; ++i) {
      const double value = turned[k * lanes + i];
      turned[k * lanes + i] = -value / pivot;
      squares[i] += std::abs(value * turned[k * lanes + i]);
    }
  }
  for (Index i = 0; i < count; ++i) {
    double* const stored = side.own + block.values + (width + first + i) * width;
    for (Index k = 0; k < width; ++k) stored[k] = turned[k * lanes + i];
    side.squares[pattern_.rows[block.rows + first + i]] += squares[i];
  }
}

}  // namespace ranktwo
