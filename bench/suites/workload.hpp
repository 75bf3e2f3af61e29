// A key-value workload, and the one way in which every store is prepared and timed.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "bench/harness/crew.hpp"
#include "bench/harness/histogram.hpp"
#include "bench/stores/store.hpp"

namespace bench {

struct Workload {
  Shape shape;
  std::size_t processes;
  std::size_t write_percent;
  bool read_before_write = false;
  bool starts_empty = false;         // Only for workloads that never read.
  std::vector<std::uint32_t> draws;  // Keys to cycle through, a power of two of them. If empty, uniform.
};

/// From the axes keys, value-size, processes and writes.
Workload workload_of(const Trial& trial);

/// Keys whose popularity follows Zipf's law, with the popular ones scattered.
std::vector<std::uint32_t> zipf_draws(std::uint32_t keys, double exponent);

/// One worker's stream of operations. A worker draws the same stream whatever the peer.
class Driver {
 public:
  Driver(const Workload& workload, Client& client, std::size_t worker)
      : workload_{workload}, client_{client}, values_{workload.shape.value_size}, random_{worker << 48} {
    cursor_ = next_random();
  }

  void step() {
    const std::uint64_t random = next_random();
    const std::vector<std::uint32_t>& draws = workload_.draws;
    const std::uint32_t key =
        draws.empty() ? below(workload_.shape.keys, random >> 32) : draws[cursor_++ & (draws.size() - 1)];
    if (below(100, random) >= workload_.write_percent) {
      read(key);
    } else {
      const std::uint32_t version = workload_.read_before_write ? read(key) + 1 : random;
      client_.put(Key{key}, values_.make(key, version));
    }
  }

  std::uint32_t read(std::uint32_t key) { return values_.check(key, client_.get(Key{key})); }

 private:
  static std::uint32_t below(std::uint64_t limit, std::uint32_t random) { return random * limit >> 32; }

  std::uint64_t next_random() {  // SplitMix64
    std::uint64_t bits = random_ += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return bits ^ bits >> 31;
  }

  const Workload& workload_;
  Client& client_;
  Values values_;
  std::uint64_t random_;
  std::uint64_t cursor_;
};

struct alignas(64) Tally {
  std::uint64_t operations = 0;
  Histogram waits;
  double first_read = 0;  // Seconds from connecting to the first answer. In a total, the longest.
};

/// What a worker does while the clock runs.
using Loop = std::function<void(const Worker&, Driver&, Tally&)>;

/// As fast as it can.
void count_operations(const Worker& worker, Driver& driver, Tally& tally);
/// The same, and reads the clock after each operation.
void time_operations(const Worker& worker, Driver& driver, Tally& tally);

struct Outcome {
  Tally total;
  double seconds;  // From the start until the last worker had stopped and flushed.

  double per_second() const { return static_cast<double>(total.operations) / seconds; }
};

/// The names that `make_store` knows.
std::vector<std::string> store_names();
std::unique_ptr<Store> make_store(const Trial& trial, const Shape& shape);

/// Loads the store, warms the workers, and times `loop` for as long as `meanwhile` takes.
Outcome drive(Store& store, const Workload& workload, const Loop& loop,
              const std::function<void(const Crew&)>& meanwhile);
/// The same on a new store, for the length of the trial.
Outcome drive(const Trial& trial, const Workload& workload, const Loop& loop);

}  // namespace bench
