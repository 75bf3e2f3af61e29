#include "tests/sim/kv_oracle.hpp"

#include "shm_layout/slots.hpp"
#include "tests/sim/kv_workload.hpp"

namespace unilog::sim {

using detail::KvState;

std::optional<detail::Item> PlainStore::find(std::string_view key) {
  const auto found = items.find(key);
  if (found == items.end()) return std::nullopt;
  return detail::Item{found->second.value, found->second.end};
}

void PlainStore::store(std::string_view key, detail::Item item) {
  items[std::string(key)] = {std::string(item.value), item.end};
}

void PlainStore::for_each(const Visitor& visit) {
  for (const auto& [key, held] : items) visit(key, {held.value, held.end});
}

void PlainStore::expire(Time time) {
  now = std::max(now, time);
  std::erase_if(items, [this](const auto& item) { return item.second.end <= now; });
}

Time PlainStore::deadline() {
  Time first = Time::max();
  for (const auto& [key, held] : items) first = std::min(first, held.end);
  return first;
}

Call& KvOracle::invoke(Call call, const detail::Request& request) {
  expect(invoked_.emplace_back(std::move(call)), request);
  return invoked_.back();
}

PlainStore& KvOracle::after(std::uint64_t entries) const {
  require(entries <= tail(), Check::phantom, "somebody has seen ", entries, " of ", tail(), " entries");
  return states_[entries];
}

std::uint64_t KvOracle::digest_after(std::uint64_t entries) const { return KvState(after(entries)).digest(); }

std::string KvOracle::answer_after(std::uint64_t entries, detail::Call read) const {
  Writer out;
  run(after(entries), read, out);
  return std::string(out.bytes());
}

bool KvOracle::agrees_with(const detail::Replica& replica) const {
  return replica.digest() == digest_after(replica.position()) &&
         replica.now() == after(replica.position()).now;
}

void KvOracle::run(PlainStore& store, detail::Call call, Writer& out) const {
  KvState state(store);
  Context context(store.now, 0);
  const std::size_t start = out.size();
  try {
    out.write(detail::kReturned);
    type().methods[call.method].run(&state, call.arguments, context, &out);
  } catch (const std::exception& error) {
    out.truncate(start);
    out.write(detail::kThrew);
    out.raw(error.what());
  }
}

void KvOracle::check_eviction(const detail::Entry& entry) const {
  require(entry.header.method == detail::kBatch, Check::phantom, "the keeper's entry ", tail(),
          " is no batch");
  detail::for_each_call(entry.arguments, [&](std::uint8_t method, std::string_view /*arguments*/) {
    require(method == kMethod<&KvState::evict>, Check::phantom, "the keeper's entry ", tail(),
            " is no eviction");
  });
}

void KvOracle::accept(const detail::Entry& entry) {
  const PlainStore& before = states_.back();
  PlainStore& store = states_.emplace_back();
  store.items = before.items;
  store.expire(entry.stamped() ? std::max(before.now, Time{Nanos{entry.stamp.time}}) : before.now);
  const std::size_t items = store.items.size();
  report_.note(Event::expired, before.items.size() - items);
  if (entry.header.method == detail::kTick) return;

  Call* const call = entry.header.slot != shm::daemon_slot(log_) ? &place(entry) : nullptr;
  if (call == nullptr) check_eviction(entry);
  Writer out;
  if (entry.header.method == detail::kBatch) {
    out.write(detail::kReturned);
    detail::for_each_call(entry.arguments, [&](std::uint8_t method, std::string_view arguments) {
      const std::size_t frame = detail::open_frame(out);
      run(store, {method, arguments}, out);
      detail::close_frame(out, frame);
    });
  } else {
    run(store, {entry.header.method, entry.arguments}, out);
  }
  if (call == nullptr) return report_.note(Event::evicted, items - store.items.size());
  call->effective = tail() + 1;
  call->response = out.bytes();
}

}  // namespace unilog::sim
