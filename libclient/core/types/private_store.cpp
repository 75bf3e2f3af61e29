#include "libclient/core/types/private_store.hpp"

#include "shm_layout/reader.hpp"

namespace unilog::detail {
namespace {

// However many keys expire together, one entry frees only so many.
constexpr unsigned kFreedAtOnce = 256;

}  // namespace

Time PrivateStore::end_of(std::string_view key) const {
  const auto bytes = by_end_.empty() ? std::nullopt : ends_.get(key);
  return bytes ? decode<Time>(*bytes) : Time::max();
}

std::optional<Item> PrivateStore::find(std::string_view key) {
  const auto value = values_.get(key);
  if (!value) return std::nullopt;
  const Time end = end_of(key);
  return end > now_ || end == Time::max() ? std::optional{Item{*value, end}} : std::nullopt;
}

void PrivateStore::store(std::string_view key, Item item) {
  values_.put(key, item.value);
  set_end(key, item.end);
}

void PrivateStore::set_end(std::string_view key, Time end) {
  const Time old = end_of(key);
  if (old == end) return;
  if (old != Time::max()) by_end_.erase({old, std::string(key)});
  if (end == Time::max()) {
    ends_.erase(key);
    return;
  }
  ends_.put(key, encode(end));
  by_end_.emplace(end, key);
}

void PrivateStore::erase(std::string_view key) {
  set_end(key, Time::max());
  values_.erase(key);
}

void PrivateStore::clear() {
  values_.clear();
  ends_.clear();
  by_end_.clear();
  overdue_ = false;
}

std::uint64_t PrivateStore::size() {
  std::uint64_t size = values_.size();
  if (!overdue_) return size;
  ends_.for_each([&](std::string_view /*key*/, std::string_view end) {
    if (decode<Time>(end) <= now_ && size > 0) --size;
  });
  return size;
}

void PrivateStore::for_each(const Visitor& visit) {
  values_.for_each([&](std::string_view key, std::string_view value) {
    if (const Time end = end_of(key); end > now_ || end == Time::max()) visit(key, {value, end});
  });
}

void PrivateStore::expire(Time now) {
  now_ = now;
  const auto due = [&] { return !by_end_.empty() && deadline() <= now; };
  for (unsigned freed = 0; freed < kFreedAtOnce && due(); ++freed) {
    const auto first = by_end_.extract(by_end_.begin());
    values_.erase(first.value().second);
    ends_.erase(first.value().second);
  }
  overdue_ = due();
}

void PrivateStore::prefetch(std::span<const std::string_view> keys) {
  std::uint64_t hashes[shm::Reader::kLongestRun];
  const std::size_t count = std::min(keys.size(), std::size(hashes));
  for (std::size_t i = 0; i < count; ++i) values_.prefetch_tags(hashes[i] = values_.hash_of(keys[i]));
  const char* places[std::size(hashes)];
  for (std::size_t i = 0; i < count; ++i) places[i] = values_.prefetch_place(hashes[i]);
  if (!values_.has_long_records()) return;
  for (std::size_t i = 0; i < count; ++i) ByteTable::prefetch_record(places[i]);
}

void PrivateStore::save(Writer& out) {
  values_.save(out);
  ends_.save(out);
}

void PrivateStore::load(Reader& in) {
  values_.load(in);
  ends_.load(in);
  ends_.for_each(
      [&](std::string_view key, std::string_view end) { by_end_.emplace(decode<Time>(end), key); });
}

}  // namespace unilog::detail
