// A dense stage, packed once into the order in which a micro-kernel reads it.
#pragma once

#include "simd/kernels.hpp"
#include "tuned/host.hpp"

namespace ranktwo::tuned {

constexpr Index cached_entries = 1 << 20;  // matrix entries that fit the last-level cache

// Layout: (batch, depth block, tile, stream, column within the block, row within the stream).
class PackedMatrix {
 public:
  PackedMatrix(const simd::MicroKernel& kernel, const DenseStage& stage)
      : rows(stage.rows),
        columns(stage.columns),
        tiles(ceil_div(rows, kernel.rows)),
        kernel_(kernel),
        depth_(round_up(ceil_div(columns, ceil_div(columns, kernel.depth)), 4)),
        batch_size_(stage.shared() ? 0 : tiles * kernel.rows * columns),
        accumulate_(stage.accumulate),
        streamed_(rows * columns > cached_entries / 2) {
    const Index width = kernel.rows / kernel.streams;
    const Index batches = stage.matrix.size / (rows * columns);
    packed_ = Buffer<double>("ranktwo::dense::packed", batches * tiles * kernel.rows * columns);
    for (Index batch = 0; batch < batches; ++batch) {
      for (Index begin = 0; begin < columns; begin += depth_) {
        const Index depth = std::min(depth_, columns - begin);
        for (Index row = 0; row < rows; ++row) {
          const double* from = stage.matrix.data + (batch * rows + row) * columns + begin;
          double* to =
              tile_data(batch, begin, depth, 0) + row / width * width * depth + row % width;
          for (Index k = 0; k < depth; ++k) to[k * width] = from[k];
        }
      }
    }
  }

  // Tiles [first, last) of target (+)= matrix source, for `panels` panels `stride` apart.
  void multiply(Index batch, Index first, Index last, const double* source, double* target,
                Index panels, Index stride) const {
    const Index lanes = kernel_.lanes;
    for (Index begin = 0; begin < columns; begin += depth_) {
      const Index depth = std::min(depth_, columns - begin), size = depth * kernel_.rows;
      const Index ahead = streamed_ && panels > 1 ? round_up(ceil_div(size, panels), 8) : 0;
      const bool add = accumulate_ || begin > 0;
      for (Index block = first; block < last; block += kernel_.block) {
        const Index end = std::min(block + kernel_.block, last);
        const double* upcoming = tile_data(batch, begin, depth, end);
        for (Index panel = 0; panel < panels; ++panel) {
          for (Index tile = block; tile < end; ++tile, upcoming += ahead) {
            // Fetch the next block piece by piece while this one is in use.
            for (Index i = 0; i < std::min<Index>(ahead, 512); i += 8)
              __builtin_prefetch(upcoming + i, 0, 2);
            multiply_tile(depth, tile_data(batch, begin, depth, tile),
                          source + panel * stride + begin * lanes, add,
                          target + panel * stride + tile * kernel_.rows * lanes,
                          std::min(kernel_.rows, rows - tile * kernel_.rows));
          }
        }
      }
    }
  }

  const Index rows, columns, tiles;

 private:
  double* tile_data(Index batch, Index begin, Index depth, Index tile) const {
    return packed_.data() + batch * batch_size_ + (begin * tiles + tile * depth) * kernel_.rows;
  }

  void multiply_tile(Index depth, const double* matrix, const double* source, bool add,
                     double* target, Index valid) const {
    if (valid == kernel_.rows) return kernel_.multiply(depth, matrix, source, add, target);
    alignas(64) double whole[simd::largest_tile];
    const Index used = valid * kernel_.lanes;
    std::fill(std::copy_n(target, used, whole), whole + kernel_.rows * kernel_.lanes, 0.0);
    kernel_.multiply(depth, matrix, source, add, whole);
    std::copy_n(whole, used, target);
  }

  const simd::MicroKernel& kernel_;
  Index depth_, batch_size_;
  bool accumulate_, streamed_;
  Buffer<double> packed_;
};

}  // namespace ranktwo::tuned
