// A segment in use, on which some process scribbles. Whatever then attaches to it, or is attached already,
// may find it damaged, but must not crash or hang.
#include <memory>

#include "shm_layout/appender.hpp"
#include "shm_layout/reader.hpp"
#include "shm_layout/reclaimer.hpp"
#include "tests/fuzz/free_locks.hpp"
#include "tests/fuzz/fuzz.hpp"

namespace unilog::fuzz {
namespace {

constexpr shm::Geometry kGeometry{
    .slots = 4, .cells = 32, .chunks = 15, .chunk_bytes = 64, .max_invocation = 200};
constexpr std::size_t kBytes = 2688;

struct alignas(shm::Header) Segment {
  char bytes[kBytes];
};
static_assert(sizeof(Segment) == kBytes, "padding would hide an overrun");

enum Action : char {
  kAttach,
  kAppend,
  kAnnounce,
  kRead,
  kReap,
  kReclaim,
  kLeave,
  kSetByte,
  kSetWord,
  kActions
};

std::string entry(std::uint32_t slot, std::uint32_t size) {
  const shm::EntryHeader header{size, static_cast<std::uint16_t>(slot), 0, 0};
  return std::string(reinterpret_cast<const char*>(&header), sizeof header) +
         std::string(header.padded_size() - sizeof header, 'x');
}

// It has wrapped, and holds plain and chained entries, and a dead client's announcement.
const Segment& used_segment() {
  static Segment segment{};
  [[maybe_unused]] static const bool made = [] {
    require(kGeometry.bytes() == kBytes, "the segment has the size of its geometry");
    shm::Log::format(segment.bytes, kGeometry, 1, 0, 0);
    const shm::Log log(segment.bytes, kBytes);
    FreeLocks locks;
    shm::Appender appender(log, *shm::claim_client_slot(log, locks));
    for (std::uint32_t i = 0; i < 44; ++i) {
      if (i % 9 == 0) shm::Reclaimer(log).reclaim(i, true);
      require(appender.append(entry(0, i % 9 == 4 ? 100 : 8)).has_value(), "the log has room");
    }
    shm::Allocator allocator(log, *shm::claim_client_slot(log, locks));
    log.announce(1).store(log.announcement(1, allocator.write(entry(1, 8))));
    return true;
  }();
  return segment;
}

class Process {
 public:
  Process(Segment& segment, std::size_t size) : log_(segment.bytes, size), reclaimer_(log_) {
    log_.notice();
    seat_ = *shm::claim_slot(log_, locks_, 0);
    plain_.emplace(log_, seat_);
    announcing_.emplace(log_, seat_, 0);
  }

  void act(Action action, unsigned number) {
    switch (action) {
      case kAppend:
      case kAnnounce:
        (action == kAppend ? plain_ : announcing_)
            ->append(entry(seat_.slot, std::min(number, log_.geometry().max_invocation)));
        return;
      case kRead:
        return read();
      case kReap:
        shm::claim_client_slot(log_, locks_);
        shm::reap(log_, locks_);
        return;
      case kReclaim:
        return reclaimer_.reclaim(log_.tail(), number % 2 == 0);
      default:
        return shm::vacate(log_, seat_);
    }
  }

 private:
  void read() {
    shm::Reader reader(log_);
    std::uint64_t position = log_.header().floor.load();
    const std::uint64_t first = position;
    for (const std::uint64_t tail = log_.find_tail(position); position < tail;) {
      const auto run = reader.read(position, tail);
      if (!run) return;
      std::size_t bytes = 0;
      for (std::uint32_t i = 0; i < run->count; ++i)
        bytes += shm::EntryHeader::at(&run->bytes.at(bytes)).padded_size();
      require(run->count > 0 && bytes == run->bytes.size(), "a run is whole entries");
      position += run->count;
      require(position - first <= log_.geometry().cells, "the log holds no more entries than it has cells");
    }
  }

  FreeLocks locks_;
  shm::Log log_;
  shm::Reclaimer reclaimer_;
  shm::Seat seat_{};
  std::optional<shm::Appender> plain_;
  std::optional<shm::Appender> announcing_;
};

void scribble(Segment& segment, std::string_view& input, std::size_t place, std::size_t size) {
  place = (place << 8 | take_byte(input)) * size % kBytes;
  for (std::size_t i = 0; i < size; ++i) segment.bytes[place + i] = static_cast<char>(take_byte(input));
}

}  // namespace

// An input is a series of actions, each with a number.
std::vector<std::string> seeds() {
  const std::string use{kAttach, 0,     kRead, 0,      kAppend, 120,     kAnnounce, 8,     kReclaim,
                        1,       kRead, 0,     kLeave, 0,       kAttach, 0,         kReap, 0};
  // With this floor a chained append throws half-way, and another follows.
  const std::string floor{kSetWord, 0,     offsetof(shm::Header, floor) / 8, '\xff', '\xff', 0, 0, 0, 11,
                          '\xff',   '\xff'};
  std::vector<std::string> inputs{
      use, floor + std::string{kAttach, 0, kAnnounce, 8, kReclaim, 1, kRead, 0, kAppend, 118, kAppend, 118}};
  for (std::size_t word = 0; word < kBytes / 8; ++word) {
    if (word >= offsetof(shm::Header, notice) / 8 && word < sizeof(shm::Header) / 8) continue;
    const std::string damage = std::string{kSetWord, static_cast<char>(word >> 8), static_cast<char>(word)} +
                               std::string(8, word % 2 == 0 ? '\xff' : '\x7f');
    inputs.push_back(damage + use);
    inputs.push_back(use.substr(0, 2).append(damage).append(use, 2));
  }
  return inputs;
}

void test(std::string_view input) {
  const auto segment = std::make_unique<Segment>(used_segment());
  std::optional<Process> process;
  bool damaged = false;
  while (!input.empty()) {
    const auto action = static_cast<Action>(take_byte(input) % kActions);
    const unsigned number = take_byte(input);
    try {
      if (action == kSetByte || action == kSetWord) {
        damaged = true;
        scribble(*segment, input, number, action == kSetByte ? 1 : 8);
      } else if (action == kAttach) {
        damaged |= number != 0;  // the file was cut short
        process.emplace(*segment, kBytes - std::min<std::size_t>(kBytes, 16 * number));
      } else if (process) {
        process->act(action, number);
        if (action == kReap || action == kLeave) process.reset();  // its own slot has gone
      }
    } catch (const shm::Damaged&) {
      require(damaged, "a sound segment is not called damaged");
    } catch (const shm::WrongVersion&) {
      require(damaged, "a sound segment has the right version");
    }
  }
}

}  // namespace unilog::fuzz
