#include "libclient/core/protocol/pending_calls.hpp"

#include "libclient/core/os/text.hpp"
#include "libclient/core/replay/replica.hpp"

namespace unilog::detail {
namespace {

constexpr std::size_t kFewestCalls = 256;
constexpr std::size_t kManyCalls = 16384;
constexpr std::uint64_t kAhead = 8;  // entries
constexpr unsigned kSlackToShrink = 4096;

}  // namespace

PendingCalls::PendingCalls(const shm::Log& log, shm::Pool* pool, const KeyedType& keyed, std::uint64_t seed)
    : keyed_(keyed), seed_(seed), reader_(log), pool_(pool) {
  resize(kFewestCalls);
}

void PendingCalls::resize(std::size_t calls) {
  Pages pages = allocate_pages(calls * (sizeof(Call) + 2 * sizeof(std::uint64_t)), shm::kLine);
  const std::span ring(reinterpret_cast<Call*>(pages.get()), calls);
  const std::span newest(reinterpret_cast<std::uint64_t*>(ring.data() + calls), 2 * calls);
  for (std::uint64_t number = first_; number < end_; ++number) {
    Call& call = ring[number & (calls - 1)] = (*this)[number];
    call.previous = std::exchange(newest[call.hash & (newest.size() - 1)], number);
  }
  pages_ = std::move(pages);
  calls_ = ring;
  newest_ = newest;
}

void PendingCalls::start_at(std::uint64_t position) {
  slack_ = end_ - first_ < calls_.size() / 8 ? slack_ + 1 : 0;
  std::uint64_t first = position >= position_ ? end_ : first_;
  while (first < end_ && (*this)[first].position < position) ++first;
  if (!kept_.empty())
    kept_.erase(kept_.begin(),
                kept_.begin() + static_cast<std::ptrdiff_t>(std::min(first - first_, kept_.size())));
  first_ = first;
  position_ = std::max(position_, position);
  if (slack_ < (calls_.size() > kManyCalls ? 4 : kSlackToShrink) || calls_.size() == kFewestCalls) return;
  slack_ = 0;
  resize(std::max(kFewestCalls, calls_.size() / 4));
}

inline void PendingCalls::add(std::uint8_t method, std::optional<std::string_view> key, std::size_t skip,
                              std::size_t size) {
  const Effect effect = keyed_.effects[method];
  if (effect == Effect::none || (effect == Effect::clears ? size > 0 : !key))
    return;  // a malformed call only throws
  if (end_ - first_ == calls_.size()) resize(2 * calls_.size());
  if (effect == Effect::clears) last_clear_ = end_;
  const auto low = static_cast<std::uint32_t>(hash(key.value_or(""), seed_));
  std::uint64_t& newest = newest_[low & (newest_.size() - 1)];
  calls_[end_ & (calls_.size() - 1)] = {
      position_, newest, now_, low, static_cast<std::uint32_t>(skip), static_cast<std::uint32_t>(size),
      method,    pooled_};
  newest = end_++;
}

// The bytes may be torn, so anything that is out of the ordinary is left to a copy that has been validated.
inline bool PendingCalls::take_in_plain(std::string_view start) {
  if (start.size() < sizeof(shm::EntryHeader)) return false;
  const auto header = shm::EntryHeader::at(start.data());
  const std::size_t stamp = (header.flags & kStamped) != 0 ? sizeof(Stamp) : 0;
  const std::size_t skip = sizeof header + stamp;
  if (header.method >= keyed_.effects.size() || (header.flags & shm::EntryHeader::kPooled) != 0 ||
      start.size() < skip || header.size < stamp || header.size > shm::kLargestInvocation)
    return false;
  const auto key = key_of(start.substr(skip, header.size - stamp));
  if (!key) return false;
  if (stamp != 0) {
    Stamp stamped{};
    std::memcpy(&stamped, start.data() + sizeof header, sizeof stamped);
    now_ = std::max(now_, stamped.time);
  }
  add(header.method, key, skip, header.size - stamp);
  return true;
}

// As Replica does: the calls of a batch count up to the first that is malformed.
void PendingCalls::take_in_whole(std::string_view bytes) {
  const Entry entry(bytes.data());
  std::vector<detail::Call> calls;
  try {
    if (entry.header.method == kBatch)
      for_each_call(entry.arguments, [&](std::uint8_t method, std::string_view arguments) {
        calls.push_back({method, arguments});
      });
  } catch (const Error&) {
    // Its caller gets that as the response.
  }
  if (entry.header.method < kOutcome) calls.push_back({entry.header.method, entry.arguments});
  const auto unknown = std::ranges::find_if(
      calls, [&](const detail::Call& call) { return call.method >= keyed_.effects.size(); });
  if (unknown != calls.end() && unknown->method < kOutcome) throw UnknownMethod(position_, unknown->method);
  if (entry.stamped() && entry.header.method != kOutcome) now_ = std::max(now_, entry.stamp.time);
  for (auto call = calls.begin(); call != unknown; ++call) {
    add(call->method, key_of(call->arguments),
        static_cast<std::size_t>(call->arguments.data() - bytes.data()), call->arguments.size());
  }
}

// False if the entry has gone. An entry in the pool is copied only if it is more than one call on a short
// key.
bool PendingCalls::take_in_other(std::uint64_t from) {
  auto run = reader_.read(position_, position_ + 1);
  if (!run || reader_.passed(from)) return false;
  pooled_ = shm::is_stub(*run);
  bool taken = false;
  if (pooled_) {
    const shm::Reference reference = shm::reference_in(run->bytes.data());
    char start[256];
    if (pool_ == nullptr || !pool_->copy(reference, 0, sizeof start, start)) return false;
    taken = take_in_plain({start, std::min<std::size_t>(sizeof start, reference.size)});
  }
  if (!taken) run = shm::follow(pool_, run, pooled_entry_);
  if (!taken && run) take_in_whole(run->bytes);
  pooled_ = false;
  return run.has_value();
}

bool PendingCalls::take_in_more(std::uint64_t tail) try {
  const std::uint64_t from = position_;
  // A long backlog gets its room at once, and not by doubling again and again.
  if (const std::uint64_t calls = end_ - first_ + (tail - from);
      calls > std::max(kManyCalls, calls_.size()) && !reader_.passed(from))
    resize(std::bit_ceil(calls));
  for (const bool kept = !reader_.passed(from); kept && position_ < tail; ++position_) {
    if (position_ + kAhead < tail) reader_.prefetch(position_ + kAhead);
    if (!take_in_plain(reader_.peek(position_)) && !take_in_other(from)) break;
  }
  if (!reader_.passed(from) && position_ == tail) return true;
  forget();
  return false;
} catch (...) {
  forget();
  throw;
}

void PendingCalls::forget() {
  start_at(position_);
  position_ = 0;
  pooled_ = false;
  now_ = INT64_MIN;
}

std::optional<std::string_view> PendingCalls::arguments(std::uint64_t number) {
  if (number - first_ < kept_.size()) return kept_[number - first_];
  const Call& call = (*this)[number];
  arguments_.truncate();
  char* const to = arguments_.extend(call.size + 1);
  char stub[shm::kStubBytes];
  const bool copied = call.pooled ? reader_.copy_part(call.position, 0, sizeof stub, stub) &&
                                        pool_->copy(shm::reference_in(stub), call.skip, call.size, to)
                                  : reader_.copy_part(call.position, call.skip, call.size, to);
  if (!copied) return std::nullopt;
  return arguments_.bytes().substr(0, call.size);
}

bool PendingCalls::keep_arguments() {
  while (first_ + kept_.size() < end_) {
    const auto bytes = arguments(first_ + kept_.size());
    if (!bytes) return false;
    kept_.emplace_back(*bytes);
  }
  return true;
}

}  // namespace unilog::detail
