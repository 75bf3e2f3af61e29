#include <charconv>
#include <set>
#include <unilog/counter.hpp>
#include <unilog/detail/expiring.hpp>
#include <unilog/detail/kv_state.hpp>

#include "libclient/core/types/byte_table.hpp"
#include "shm_layout/reader.hpp"

namespace unilog::detail {
namespace {

using std::chrono::milliseconds;

std::int64_t parse_number(std::string_view text) {
  std::int64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc{} || end != text.end())
    throw std::domain_error("the value is not a 64-bit decimal number");
  return number;
}

}  // namespace

struct KvState::Tables {
  ByteTable values;
  ByteTable ends;  // of the keys that expire: an encoded Time
  std::set<std::pair<Time, std::string>> by_end;

  std::optional<Time> end(std::string_view key) const {
    const auto bytes = ends.get(key);
    return bytes ? std::optional{decode<Time>(*bytes)} : std::nullopt;
  }
  void clear_end(std::string_view key) {
    if (const auto old = end(key)) {
      by_end.erase({*old, std::string(key)});
      ends.erase(key);
    }
  }
  [[gnu::noinline]] void put_without_end(std::string_view key, std::string_view value) {
    values.put(key, value);
    clear_end(key);
  }
  void set_end(std::string_view key, Time time) {
    clear_end(key);
    ends.put(key, encode(time));
    by_end.emplace(time, key);
  }
};

KvState::KvState() : tables_(std::make_unique<Tables>()) {}
KvState::KvState(KvState&&) noexcept = default;
KvState& KvState::operator=(KvState&&) noexcept = default;
KvState::~KvState() = default;

[[gnu::flatten]] void KvState::put(std::string_view key, std::string_view value) {
  if (!tables_->by_end.empty()) [[unlikely]] {
    return tables_->put_without_end(key, value);
  }
  tables_->values.put(key, value);
}

[[gnu::flatten]] std::optional<std::string_view> KvState::get(std::string_view key) const {
  return tables_->values.get(key);
}

bool KvState::del(Context& /*context*/, std::string_view key) {
  tables_->clear_end(key);
  return tables_->values.erase(key);
}

std::int64_t KvState::incr(Context& /*context*/, std::string_view key, std::optional<std::int64_t> amount) {
  const auto old = get(key);
  const std::int64_t sum = checked_sum(old ? parse_number(*old) : 0, amount.value_or(1));
  char digits[20];
  tables_->values.put(key, {digits, std::to_chars(std::begin(digits), std::end(digits), sum).ptr});
  return sum;
}

bool KvState::cas(Context& /*context*/, std::string_view key, std::string_view expected,
                  std::string_view desired) {
  if (get(key) != expected) return false;
  tables_->values.put(key, desired);
  return true;
}

std::uint64_t KvState::size() const { return tables_->values.size(); }

void KvState::put_for(Context& context, std::string_view key, std::string_view value, milliseconds life) {
  tables_->set_end(key, end_of(life, context));
  tables_->values.put(key, value);
}

bool KvState::put_if_absent(Context& context, std::string_view key, std::string_view value,
                            std::optional<milliseconds> life) {
  if (life) end_of(*life, context);  // a wrong life is an error whether the key is there or not
  if (get(key)) return false;
  life ? put_for(context, key, value, *life) : put(key, value);
  return true;
}

bool KvState::expire_in(Context& context, std::string_view key, milliseconds life) {
  const Time end = end_of(life, context);
  if (!get(key)) return false;
  tables_->set_end(key, end);
  return true;
}

std::optional<milliseconds> KvState::ttl(Context& context, std::string_view key) const {
  const auto end = tables_->end(key);
  return end ? std::optional{std::chrono::ceil<milliseconds>(*end - context.now())} : std::nullopt;
}

std::vector<std::string> KvState::keys(std::optional<std::string_view> prefix,
                                       std::optional<std::uint64_t> limit) const {
  std::vector<std::string_view> found;
  tables_->values.for_each([&](std::string_view key, std::string_view /*value*/) {
    if (key.starts_with(prefix.value_or(""))) found.push_back(key);
  });
  const auto last = found.begin() + static_cast<std::ptrdiff_t>(
                                        std::min<std::uint64_t>(limit.value_or(UINT64_MAX), found.size()));
  std::nth_element(found.begin(), last, found.end());
  std::sort(found.begin(), last);
  return {found.begin(), last};
}

Time KvState::deadline() const {
  return tables_->by_end.empty() ? Time::max() : tables_->by_end.begin()->first;
}

void KvState::expire(Time now) {
  while (!tables_->by_end.empty() && deadline() <= now) {
    const auto due = tables_->by_end.extract(tables_->by_end.begin());
    tables_->values.erase(due.value().second);
    tables_->ends.erase(due.value().second);
  }
}

// Nearly every method starts with a key. Where one does not, a prefetch is wasted and nothing more.
void KvState::prefetch(std::span<const Call> calls) const {
  const ByteTable& values = tables_->values;
  std::uint64_t hashes[shm::Reader::kLongestRun];
  std::size_t count = 0;
  for (const Call& call : calls.first(std::min(calls.size(), std::size(hashes)))) {
    if (call.arguments.empty()) continue;
    hashes[count] = values.hash_of(call.arguments.substr(1, static_cast<unsigned char>(call.arguments[0])));
    values.prefetch_tags(hashes[count++]);
  }
  const char* places[std::size(hashes)];
  for (std::size_t i = 0; i < count; ++i) places[i] = values.prefetch_place(hashes[i]);
  if (!values.has_long_records()) return;
  for (std::size_t i = 0; i < count; ++i) ByteTable::prefetch_record(places[i]);
}

// A sum, since the order of a table is no part of the state.
std::uint64_t KvState::digest() const {
  std::uint64_t sum = 0;
  tables_->values.for_each(
      [&](std::string_view key, std::string_view value) { sum += hash(value, hash(key, 1)); });
  tables_->ends.for_each([&](std::string_view key, std::string_view end) { sum += hash(end, hash(key, 2)); });
  return sum;
}

void KvState::save(Writer& out) const {
  tables_->values.save(out);
  tables_->ends.save(out);
}

void KvState::begin_save(InSlices /*tag*/) {
  tables_->values.begin_save();
  tables_->ends.begin_save();
}

bool KvState::save_slice(Writer& out, std::size_t bytes) {
  return tables_->values.save_slice(out, bytes) && tables_->ends.save_slice(out, bytes);
}

void KvState::end_save() {
  tables_->values.end_save();
  tables_->ends.end_save();
}

void KvState::load(Reader& in) {
  tables_->values.load(in);
  tables_->ends.load(in);
  tables_->ends.for_each(
      [&](std::string_view key, std::string_view end) { tables_->by_end.emplace(decode<Time>(end), key); });
}

}  // namespace unilog::detail
