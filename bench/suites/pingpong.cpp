// Two processes, each pinned to a CPU, pass a number back and forth, bare or at the start of a loaned buffer.
#include <sched.h>
#include <sys/socket.h>
#include <unistd.h>

#include <unilog/counter.hpp>
#include <unilog/queue.hpp>

extern "C" {
#include <iceoryx_binding_c/log.h>
#include <iceoryx_binding_c/publisher.h>
#include <iceoryx_binding_c/runtime.h>
#include <iceoryx_binding_c/subscriber.h>
#include <iceoryx_binding_c/wait_set.h>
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

struct Loans {
  std::size_t size = sizeof(std::int64_t);
  bool sleeps = false;  // Whether `poll` uses the library's blocking wait.
  std::int64_t warm_up_trips = 0;
};

// A sleeping end looks this often whether the trial is over.
constexpr std::chrono::nanoseconds kLongestSleep = std::chrono::milliseconds{20};

// A queue for each direction. It borrows and releases at the same points as IceoryxEnd.
class QueueEnd {
 public:
  QueueEnd(const char* self, const char* other, const Loans& loans)
      : loans_{loans}, out_{self}, in_{other}, outgoing_{out_.loan(loans.size)} {}

  void send(std::int64_t number) {
    std::memcpy(outgoing_.data(), &number, sizeof number);
    out_.push(std::move(outgoing_));
    incoming_.reset();
    outgoing_ = out_.loan(loans_.size);
  }

  std::int64_t poll() {
    if (auto view = in_.pop_view(loans_.sleeps ? unilog::Timeout{kLongestSleep} : unilog::Timeout{})) {
      if (view->size() != loans_.size) throw std::runtime_error{"a payload has the wrong size"};
      std::memcpy(&last_, view->data(), sizeof last_);
      incoming_ = std::move(view);
    }
    return last_;
  }

 private:
  Loans loans_;
  unilog::Queue out_;
  unilog::Queue in_;
  unilog::Loan outgoing_;
  std::optional<unilog::View> incoming_;
  std::int64_t last_ = 0;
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
  IceoryxEnd(const char* self, const char* other, const Loans& loans)
      : size_{static_cast<std::uint32_t>(loans.size)} {
    iox_set_loglevel(Iceoryx_LogLevel_Error);
    iox_runtime_init(self);
    publisher_ = iox_pub_init(&publisher_storage_, "unilog-bench", "pingpong", self, nullptr);
    subscriber_ = iox_sub_init(&subscriber_storage_, "unilog-bench", "pingpong", other, nullptr);
    if (loans.sleeps) {
      wait_set_ = iox_ws_init(&wait_set_storage_);
      if (iox_ws_attach_subscriber_state(wait_set_, subscriber_, SubscriberState_HAS_DATA, 0, nullptr) !=
          WaitSetResult_SUCCESS) {
        throw std::runtime_error{"iceoryx cannot wait for a subscriber"};
      }
    }
    while (!iox_pub_has_subscribers(publisher_)) nap(Seconds{0.001});
    borrow();
  }

  IceoryxEnd(const IceoryxEnd&) = delete;
  IceoryxEnd& operator=(const IceoryxEnd&) = delete;
  ~IceoryxEnd() {
    if (wait_set_ != nullptr) iox_ws_deinit(wait_set_);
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
    if (wait_set_ != nullptr && !iox_sub_has_chunks(subscriber_)) {
      iox_notification_info_t notification = nullptr;
      std::uint64_t missed = 0;
      iox_ws_timed_wait(wait_set_, {0, kLongestSleep.count()}, &notification, 1, &missed);
    }
    if (iox_sub_take_chunk(subscriber_, &incoming_) == ChunkReceiveResult_SUCCESS) {
      std::memcpy(&last_, incoming_, sizeof last_);
    }
    return last_;
  }

 private:
  void borrow() {
    if (iox_pub_loan_chunk(publisher_, &outgoing_, size_) != AllocationResult_SUCCESS) {
      throw std::runtime_error{"iceoryx has no chunk to lend"};
    }
  }

  std::uint32_t size_;
  iox_ws_storage_t wait_set_storage_{};
  iox_ws_t wait_set_ = nullptr;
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
  std::atomic<std::int64_t> trips = 0;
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
    rally.trips.store(trip, std::memory_order_relaxed);
  }
}

template <class End>
void pong(const Worker& worker, End& end) {
  for (std::int64_t number = 1; receive(worker, end, number); number += 2) end.send(number + 1);
}

// The numbers are negative, so that the timed ones can start from 1.
template <class End>
void warm_up(const Worker& worker, End& end, std::int64_t trips) {
  for (std::int64_t number = -trips; number < 0; ++number) {
    if (worker.index() == 0) end.send(number);
    receive(worker, end, number);
    if (worker.index() == 1) end.send(number);
  }
}

template <class MakeEnd>
Sample play(const Trial& trial, const MakeEnd& make_end, std::int64_t warm_up_trips = 0) {
  const Shared<Rally> rally;
  Crew crew{2, [&](const Worker& worker) {
              auto end = make_end(worker.index());
              pin_to_nth_cpu(worker.index());
              warm_up(worker, end, warm_up_trips);
              worker.await_stage();
              if (worker.index() == 0) {
                ping(worker, end, *rally);
              } else {
                pong(worker, end);
              }
              worker.await_stage();
            }};
  const double seconds = crew.run_stage([&] {
    nap(trial.length());
    // A peer that stalls gets a bad figure rather than none.
    for (int waits = 0; rally->trips == 0 && waits < 1000; ++waits) nap(Seconds{0.01});
  });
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

Sample play_iceoryx(const Trial& trial, const Loans& loans) {
  const Uninterrupted guard;  // RouDi leaves its files behind unless its clients sign off first.
  const Scratch scratch{kTmpfs};
  const std::string config = scratch.file("roudi.toml");
  const std::string log = scratch.file("log");
  // RouDi fills its pool at the start, and no more than six chunks are ever in use.
  const std::size_t chunk = (loans.size + 127) / 128 * 128;
  std::ofstream{config} << "[general]\nversion = 1\n[[segment]]\n[[segment.mempool]]\nsize = " << chunk
                        << "\ncount = " << (chunk <= 4096 ? 1000 : 8) << "\n";
  // A host has one RouDi. If another is running, ours refuses to start, and nothing connects to that one.
  const Server roudi{{"iox-roudi", "--config-file", config}, log, [&] {
                       return read_file(log).find("ready for clients") != std::string::npos;
                     }};
  const std::array names{"unilog-bench-ping", "unilog-bench-pong"};
  return play(
      trial,
      [&](std::size_t side) {
        return IceoryxEnd{names[side], names[1 - side], loans};
      },
      loans.warm_up_trips);
}

Sample measure(const Trial& trial) {
  if (trial.peer == "iceoryx") return play_iceoryx(trial, {});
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

Sample measure_payloads(const Trial& trial) {
  const Loans loans{
      .size = trial.number("size"), .sleeps = trial.cell.at("wait") == "sleep", .warm_up_trips = 64};
  if (trial.peer == "iceoryx") return play_iceoryx(trial, loans);
  const std::array names{Instance::kObject, "replies"};
  Instance instance{"queue", Durability::memory, trial.settings};
  instance.add_object(names[1]);
  return play(
      trial,
      [&](std::size_t side) {
        return QueueEnd{names[side], names[1 - side], loans};
      },
      loans.warm_up_trips);
}

std::vector<Metric> round_trip_metrics() {
  return {{"median_ns", "Round trip in the median block of 16, ns"}, {"mean_ns", "Mean round trip, ns"}};
}

}  // namespace

Suite payloads_suite() {
  return {.name = "payloads",
          .summary = "A round trip of loaned buffers between two processes",
          .peers = {"unilog", "iceoryx"},
          .axes = {{"wait", "How both processes wait", {"poll", "sleep"}},
                   {"size", "Bytes in a buffer", {"64", "65536", "4194304", "67108864"}, 8, 256 << 20}},
          .metrics = round_trip_metrics(),
          .settings = {.seconds = 0.25, .rounds = 3},
          .measure = measure_payloads};
}

Suite pingpong_suite() {
  return {.name = "pingpong",
          .summary = "A round trip between two polling processes",
          .peers = {"unilog", "iceoryx", "socket", "cache-line"},
          .metrics = round_trip_metrics(),
          .settings = {.seconds = 1, .rounds = 9},
          .measure = measure};
}

}  // namespace bench
