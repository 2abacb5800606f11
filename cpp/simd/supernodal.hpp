// Products with a block of sparse factors, for samples that fill whole vectors. BLIS's kernels want
// each operand packed for one direction; these read one copy of the block in both, in place.
#pragma once

#include "simd/vector.hpp"

namespace ranktwo::simd {
namespace {

// A tile of sums fills the registers: this many vectors of samples, by tile_rows.
constexpr int tile_vectors = lanes == 8 ? 4 : 2;
constexpr int tile_rows(int vectors) { return lanes == 8 && vectors < 4 ? 8 : 6; }

constexpr Index gathered_rows = 48;                                 // as many as fit L1 together
constexpr Index read_ahead = 2 * gathered_rows * widest_supernode;  // entries

// Uses integers, since a pointer beyond the end of the factors would be undefined behaviour.
inline void prefetch(const double* base, Index offset) {
  const auto address = reinterpret_cast<__UINTPTR_TYPE__>(base) + offset * sizeof(double);
  __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 2);
}

inline void prefetch_run(const double* base, Index offset, Index length) {
  constexpr Index cache_line = 8;
  for (Index k = 0; k < length; k += cache_line) prefetch(base, offset + k);
}

// target[rows[i]] += sum over k of values(i, k) source[k], for `count` rows from `first` on.
// If `transposed`, target[k] += sum over i of values(i, k) source[rows[i]], for so many columns.
template <bool transposed, int count, int vectors>
inline void tile(const BlockRows& block, Index first, const double* source, Index source_pitch,
                 double* target, Index target_pitch) {
  const Index depth = transposed ? block.count : block.width;
  const Index across = transposed ? 1 : block.width, along = transposed ? block.width : 1;
  const Index upcoming = first * depth + (transposed ? -read_ahead : read_ahead);
  const double* values = block.values + first * across;
  Vector sums[count][vectors] = {};
  for (Index k = 0; k < depth; ++k, values += along) {
    const double* const from = source + (transposed ? block.rows[k] : k) * source_pitch;
    prefetch(block.values, upcoming + k * count);
    Vector samples[vectors];
    RANKTWO_UNROLL
    for (int v = 0; v < vectors; ++v) samples[v] = load(from + v * lanes);
    RANKTWO_UNROLL
    for (int i = 0; i < count; ++i) {
      const Vector value = splat(values[i * across]);
      RANKTWO_UNROLL
      for (int v = 0; v < vectors; ++v) sums[i][v] = fma(value, samples[v], sums[i][v]);
    }
  }
  RANKTWO_UNROLL
  for (int i = 0; i < count; ++i) {
    double* const to = target + (transposed ? first + i : block.rows[first + i]) * target_pitch;
    RANKTWO_UNROLL
    for (int v = 0; v < vectors; ++v) store(to + v * lanes, load(to + v * lanes) + sums[i][v]);
  }
}

// Covers the rows (or columns) from `first` on with tiles of `count`, then with smaller tiles.
template <bool transposed, int vectors, int count = tile_rows(vectors)>
inline void tiles(const BlockRows& block, Index first, const double* source, Index source_pitch,
                  double* target, Index target_pitch) {
  for (; first + count <= (transposed ? block.width : block.count); first += count) {
    tile<transposed, count, vectors>(block, first, source, source_pitch, target, target_pitch);
  }
  if constexpr (count > 1) {
    constexpr int fewer = count > 4 ? 4 : count - 1;
    tiles<transposed, vectors, fewer>(block, first, source, source_pitch, target, target_pitch);
  }
}

template <int count>
struct Vectors {
  static constexpr int value = count;
};

// body(Vectors<count>, offset) on slices that cover `width` samples.
template <int count = tile_vectors, class Body>
inline void each_slice(Index width, const Body& body, Index at = 0) {
  for (; at + count * lanes <= width; at += count * lanes) body(Vectors<count>{}, at);
  if constexpr (count > 1) each_slice<count - 1>(width, body, at);
}

template <bool transposed>
inline void block_product(const BlockRows& block, Index width, const double* source, double* target,
                          Index target_pitch) {
  for (Index done = 0; done < block.count; done += gathered_rows) {
    const Index count = block.count - done < gathered_rows ? block.count - done : gathered_rows;
    const Index first = transposed ? block.count - done - count : done;
    const BlockRows part{block.values + first * block.width, block.rows + first, count,
                         block.width};
    each_slice(width, [&](auto vectors, Index at) {
      tiles<transposed, vectors.value>(part, 0, source + at, width, target + at, target_pitch);
    });
  }
}

void spread(const BlockRows& block, Index width, const double* source, double* target,
            Index target_pitch) {
  block_product<false>(block, width, source, target, target_pitch);
}

// Substitution with a block's own triangle, downwards, or upwards with its transpose.
template <bool transposed>
void substitute(const double* triangle, Index size, Index width, double* x) {
  each_slice(width, [&](auto vectors, Index at) {
    constexpr int count = vectors.value;
    for (Index done = 1; done < size; ++done) {
      const Index row = transposed ? size - 1 - done : done;
      double* const to = x + row * width + at;
      prefetch_run(triangle, row * size + (transposed ? -read_ahead : read_ahead), size);
      Vector sums[count];
      RANKTWO_UNROLL
      for (int v = 0; v < count; ++v) sums[v] = load(to + v * lanes);
      for (Index step = 0; step < done; ++step) {
        const Index k = transposed ? size - 1 - step : step;
        const Vector value = splat(triangle[transposed ? k * size + row : row * size + k]);
        RANKTWO_UNROLL
        for (int v = 0; v < count; ++v) {
          sums[v] = fma(value, load(x + k * width + at + v * lanes), sums[v]);
        }
      }
      RANKTWO_UNROLL
      for (int v = 0; v < count; ++v) store(to + v * lanes, sums[v]);
    }
  });
}

}  // namespace
}  // namespace ranktwo::simd
