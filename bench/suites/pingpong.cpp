// Two polling processes, each pinned to a CPU, pass a number back and forth.
#include <sched.h>
#include <sys/socket.h>
#include <unistd.h>

#include <unilog/counter.hpp>

extern "C" {
#include <iceoryx_binding_c/log.h>
#include <iceoryx_binding_c/publisher.h>
#include <iceoryx_binding_c/runtime.h>
#include <iceoryx_binding_c/subscriber.h>
}

#include <fstream>

#include "bench/harness/crew.hpp"
#include "bench/harness/histogram.hpp"
#include "bench/stores/instance.hpp"
#include "bench/suites/suites.hpp"

namespace bench {
namespace {

// Each kind of end has `send(n)`, and `poll()`, which returns the last number that it has seen arrive.

class UnilogEnd {
 public:
  void send(std::int64_t) { counter_.add(1); }
  std::int64_t poll() { return counter_.get(); }

 private:
  unilog::Counter counter_{Instance::kObject};
};

struct LineEnd {
  std::atomic<std::int64_t>& line;

  void send(std::int64_t number) { line.store(number, std::memory_order_release); }
  std::int64_t poll() const { return line.load(std::memory_order_acquire); }
};

struct SocketEnd {
  int socket;
  std::int64_t last = 0;

  void send(std::int64_t number) const {
    if (::send(socket, &number, sizeof number, 0) < 0) throw_errno("cannot send");
  }
  std::int64_t poll() {
    if (recv(socket, &last, sizeof last, MSG_DONTWAIT) < 0 && errno != EAGAIN) throw_errno("cannot receive");
    return last;
  }
};

// The untyped zero-copy publisher and subscriber, through the C binding, with no history. Chunks are
// borrowed and released while the number is on its way, which keeps both off the critical path.
class IceoryxEnd {
 public:
  IceoryxEnd(const char* self, const char* other) {
    iox_set_loglevel(Iceoryx_LogLevel_Error);
    iox_runtime_init(self);
    publisher_ = iox_pub_init(&publisher_storage_, "unilog-bench", "pingpong", self, nullptr);
    subscriber_ = iox_sub_init(&subscriber_storage_, "unilog-bench", "pingpong", other, nullptr);
    while (!iox_pub_has_subscribers(publisher_)) nap(Seconds{0.001});
    borrow();
  }

  IceoryxEnd(const IceoryxEnd&) = delete;
  IceoryxEnd& operator=(const IceoryxEnd&) = delete;
  ~IceoryxEnd() {
    iox_sub_deinit(subscriber_);
    iox_pub_deinit(publisher_);
  }

  void send(std::int64_t number) {
    std::memcpy(outgoing_, &number, sizeof number);
    iox_pub_publish_chunk(publisher_, outgoing_);
    if (incoming_ != nullptr) iox_sub_release_chunk(subscriber_, std::exchange(incoming_, nullptr));
    borrow();
  }

  std::int64_t poll() {
    if (iox_sub_take_chunk(subscriber_, &incoming_) == ChunkReceiveResult_SUCCESS) {
      std::memcpy(&last_, incoming_, sizeof last_);
    }
    return last_;
  }

 private:
  void borrow() {
    if (iox_pub_loan_chunk(publisher_, &outgoing_, sizeof last_) != AllocationResult_SUCCESS) {
      throw std::runtime_error{"iceoryx has no chunk to lend"};
    }
  }

  iox_pub_storage_t publisher_storage_{};
  iox_sub_storage_t subscriber_storage_{};
  iox_pub_t publisher_;
  iox_sub_t subscriber_;
  void* outgoing_ = nullptr;
  const void* incoming_ = nullptr;
  std::int64_t last_ = 0;
};

void pin_to_nth_cpu(std::size_t n) {
  cpu_set_t cpus{};
  sched_getaffinity(0, sizeof cpus, &cpus);
  if (CPU_COUNT(&cpus) < 2) throw std::runtime_error{"pingpong needs two CPUs"};
  std::size_t seen = 0;
  for (int cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
    if (CPU_ISSET(cpu, &cpus) && seen++ != n) CPU_CLR(cpu, &cpus);
  }
  if (sched_setaffinity(0, sizeof cpus, &cpus) != 0) throw_errno("cannot pin to a CPU");
}

// The clock is read once for this many round trips, since a reading costs a good part of the fastest.
constexpr std::int64_t kBlock = 16;

struct Rally {
  std::int64_t trips = 0;
  Histogram blocks;
};

template <class End>
bool receive(const Worker& worker, End& end, std::int64_t number) {
  while (end.poll() != number) {
    if (!worker.running()) return false;
  }
  return true;
}

template <class End>
void ping(const Worker& worker, End& end, Rally& rally) {
  auto before = Clock::now();
  for (std::int64_t trip = 1; worker.running(); ++trip) {
    end.send(2 * trip - 1);
    if (!receive(worker, end, 2 * trip)) return;
    if (trip % kBlock != 0) continue;
    const auto after = Clock::now();
    rally.blocks.record(after - std::exchange(before, after));
    rally.trips = trip;
  }
}

template <class End>
void pong(const Worker& worker, End& end) {
  for (std::int64_t number = 1; receive(worker, end, number); number += 2) end.send(number + 1);
}

template <class MakeEnd>
Sample play(const Trial& trial, const MakeEnd& make_end) {
  const Shared<Rally> rally;
  Crew crew{2, [&](const Worker& worker) {
              auto end = make_end(worker.index());
              pin_to_nth_cpu(worker.index());
              worker.await_stage();
              if (worker.index() == 0) {
                ping(worker, end, *rally);
              } else {
                pong(worker, end);
              }
              worker.await_stage();
            }};
  const double seconds = crew.run_stage(trial.length());
  crew.dismiss();
  if (rally->trips == 0) throw std::runtime_error{"too few round trips to time; raise --seconds"};
  return {rally->blocks.percentile(50) / kBlock, seconds * 1e9 / static_cast<double>(rally->trips)};
}

class SocketPair {
 public:
  SocketPair() {
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends_.data()) != 0) throw_errno("cannot make a socket pair");
  }
  SocketPair(const SocketPair&) = delete;
  SocketPair& operator=(const SocketPair&) = delete;
  ~SocketPair() {
    for (const int end : ends_) close(end);
  }

  int end(std::size_t side) const { return ends_[side]; }

 private:
  std::array<int, 2> ends_{};
};

Sample play_iceoryx(const Trial& trial) {
  const Uninterrupted guard;  // RouDi leaves its files behind unless its clients sign off first.
  const Scratch scratch{kTmpfs};
  const std::string config = scratch.file("roudi.toml");
  const std::string log = scratch.file("log");
  std::ofstream{config}
      << "[general]\nversion = 1\n[[segment]]\n[[segment.mempool]]\nsize = 128\ncount = 1000\n";
  // A host has one RouDi. If another is running, ours refuses to start, and nothing connects to that one.
  const Server roudi{{"iox-roudi", "--config-file", config}, log, [&] {
                       return read_file(log).find("ready for clients") != std::string::npos;
                     }};
  const std::array names{"unilog-bench-ping", "unilog-bench-pong"};
  return play(trial, [&](std::size_t side) { return IceoryxEnd{names[side], names[1 - side]}; });
}

Sample measure(const Trial& trial) {
  if (trial.peer == "iceoryx") return play_iceoryx(trial);
  if (trial.peer == "socket") {
    const SocketPair sockets;
    return play(trial, [&](std::size_t side) { return SocketEnd{sockets.end(side)}; });
  }
  if (trial.peer == "cache-line") {
    const Shared<std::atomic<std::int64_t>> line;
    return play(trial, [&](std::size_t) { return LineEnd{*line}; });
  }
  const Instance instance{"counter", Durability::memory, trial.settings};
  return play(trial, [](std::size_t) { return UnilogEnd{}; });
}

}  // namespace

Suite pingpong_suite() {
  return {.name = "pingpong",
          .summary = "A round trip between two polling processes",
          .peers = {"unilog", "iceoryx", "socket", "cache-line"},
          .metrics = {{"median_ns", "Round trip in the median block of 16, ns"},
                      {"mean_ns", "Mean round trip, ns"}},
          .settings = {.seconds = 1, .rounds = 9},
          .measure = measure};
}

}  // namespace bench
