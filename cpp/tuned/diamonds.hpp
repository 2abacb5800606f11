// Blocking in time without halos. The groups of polar elements are cut into strips, whose borders
// swing to and fro by one group a step. A strip grows for `steps` steps and then shrinks for as
// many, while its neighbours do the opposite. With time upwards, and steps = 3:
//
//     0 0 0 0 1 2 2 2 2 2 3 3      One such diamond needs only those that began before it, so
//     0 0 0 1 1 1 2 2 2 3 3 3      the even strips can run at once, and then the odd ones.
//     0 0 1 1 1 1 1 2 3 3 3 3      Nothing is copied, and nothing is computed twice.
//     0 0 1 1 1 1 1 2 3 3 3 3
//     0 0 0 1 1 1 2 2 2 3 3 3
//     0 0 0 0 1 2 2 2 2 2 3 3
#pragma once

#include <unistd.h>

#include <cmath>

#include "tuned/host.hpp"

namespace ranktwo::tuned {

// The level 2 cache of one core; a small one where the system does not say.
inline Index core_cache_bytes() {
#ifdef _SC_LEVEL2_CACHE_SIZE
  static const Index reported = sysconf(_SC_LEVEL2_CACHE_SIZE);
  if (reported > 0) return reported;
#endif
  return 512 << 10;
}

// A diamond of width w has 2 w levels, and works on w tiles of each at a time, on average. They
// get half of the cache; the rest is for tables, prefetched tiles and the core's other thread.
inline Index cached_width(Index tile_bytes) {
  return std::max<Index>(std::sqrt(core_cache_bytes() / 2 / (2 * tile_bytes)), 1);
}

class Diamonds {
 public:
  // Strips have at most `width` groups on average, and each thread gets as many as any other.
  Diamonds(Index groups, Index width, Index most_steps, Index threads)
      : groups_(groups),
        strips_(std::min(round_up(ceil_div(groups, width), threads > 1 ? 2 * threads : 1), groups)),
        steps_(std::min(groups / strips_, most_steps)) {}

  Index steps() const { return steps_; }
  Index levels() const { return 2 * steps_; }

  // Phase p has the diamonds of every other strip. Their level 0 is step (p - 1) steps.
  Index phases(Index total_steps) const { return ceil_div(total_steps, steps_) + 1; }
  Index first_step(Index phase) const { return (phase - 1) * steps_; }
  Index count(Index phase) const { return (strips_ + 1 - phase % 2) / 2; }
  Index strip(Index phase, Index number) const { return 2 * number + phase % 2; }

  // The groups of a strip at one level of its diamond are [first, last).
  Index first(Index strip, Index level) const {
    return strip == 0 ? 0 : border(strip) + steps_ - 1 - growth(level);
  }
  Index last(Index strip, Index level) const {
    return strip + 1 == strips_ ? groups_ : border(strip + 1) + growth(level);
  }
  Index leftmost(Index strip) const { return first(strip, steps_); }
  Index rightmost(Index strip) const { return last(strip, steps_); }
  // The lowest level that holds this group. As many levels at the top are without it too.
  Index first_level(Index strip, Index group) const {
    return std::max<Index>({first(strip, 0) - group, group + 1 - last(strip, 0), 0});
  }

  // Of two neighbouring strips the growing one runs a step last, so it updates their shared edge.
  bool ends_left_edge(Index strip, Index level) const { return strip == 0 || level < steps_; }
  bool ends_right_edge(Index strip, Index level) const {
    return strip + 1 < strips_ && level < steps_;
  }

 private:
  Index growth(Index level) const { return std::min(level, levels() - 1 - level); }
  // The leftmost place of the border on the left of a strip.
  Index border(Index strip) const { return strip * groups_ / strips_ - (steps_ - 1) / 2; }

  Index groups_, strips_, steps_;
};

}  // namespace ranktwo::tuned
