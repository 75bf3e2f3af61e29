#include <charconv>
#include <unilog/counter.hpp>
#include <unilog/detail/expiring.hpp>
#include <unilog/detail/invocation.hpp>
#include <unilog/detail/kv_state.hpp>

#include "libclient/core/types/keyed_type.hpp"
#include "libclient/core/types/private_store.hpp"
#include "shm_layout/reader.hpp"

namespace unilog::detail {
namespace {

using std::chrono::milliseconds;

constexpr std::size_t kLongestNumber = 20;

std::int64_t parse_number(std::string_view text) {
  std::int64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc{} || end != text.end())
    throw std::domain_error("the value is not a 64-bit decimal number");
  return number;
}

// A key that this makes gets `end`.
std::int64_t add(KeyedStore& store, std::string_view key, std::int64_t amount, Time end) {
  const auto old = store.find(key);
  const std::int64_t sum = checked_sum(old ? parse_number(old->value) : 0, amount);
  char digits[kLongestNumber];
  store.store(key,
              {{digits, std::to_chars(std::begin(digits), std::end(digits), sum).ptr}, old ? old->end : end});
  return sum;
}

// Tells most values apart by their size and their two ends. Stored entries hold it, so it never changes.
std::uint32_t fingerprint_of(std::string_view value) {
  const std::size_t part = std::min<std::size_t>(value.size(), 64);
  return static_cast<std::uint32_t>(
      hash(value.substr(0, part), hash(value.substr(value.size() - part), value.size())));
}

template <auto F>
constexpr std::uint8_t kIndex = method_index<KvState, F>;

std::optional<std::pair<std::size_t, std::size_t>> stored_by(const Call& call) {
  Reader in(call.arguments);
  const auto next_size = [&] { return in.read<std::string_view>().size(); };
  switch (call.method) {
    case kIndex<&KvState::put>:
    case kIndex<&KvState::put_for>:
    case kIndex<&KvState::put_if_absent>:
      return {{next_size(), next_size()}};
    case kIndex<&KvState::cas>: {
      const std::size_t key_size = next_size();
      next_size();
      return {{key_size, next_size()}};
    }
    case kIndex<&KvState::incr>:
    case kIndex<&KvState::incr_for>:
      return {{next_size(), kLongestNumber}};
    default:
      return std::nullopt;
  }
}

constexpr auto kEffects = [] {
  std::array<Effect, std::tuple_size_v<MethodsOf<KvState>>> effects{};
  effects[kIndex<&KvState::put>] = effects[kIndex<&KvState::put_for>] = Effect::replaces_key;
  for (const std::uint8_t method :
       {kIndex<&KvState::del>, kIndex<&KvState::incr>, kIndex<&KvState::cas>, kIndex<&KvState::expire_in>,
        kIndex<&KvState::put_if_absent>, kIndex<&KvState::incr_for>, kIndex<&KvState::evict>}) {
    effects[method] = Effect::changes_key;
  }
  effects[kIndex<&KvState::clear>] = Effect::clears;
  return effects;
}();

}  // namespace

// The private store is there by value, so that the usual `get` and `put` call nothing.
struct KvState::Tables {
  std::optional<PrivateStore> own;
  const Meter* meter = nullptr;
  KeyedStore* store = nullptr;

  [[gnu::noinline]] std::optional<std::string_view> get(std::string_view key) const {
    const auto item = store->find(key);
    return item ? std::optional{item->value} : std::nullopt;
  }
  [[gnu::noinline]] void put(std::string_view key, std::string_view value) const {
    store->store(key, {value});
  }
};

KvState::KvState() : tables_(std::make_unique<Tables>()) { tables_->store = &tables_->own.emplace(); }
KvState::KvState(KeyedStore& store) : tables_(std::make_unique<Tables>()) { tables_->store = &store; }
KvState::KvState(KvState&&) noexcept = default;
KvState& KvState::operator=(KvState&&) noexcept = default;
KvState::~KvState() = default;

void KvState::set_meter(const Meter* meter) const { tables_->meter = meter; }

[[gnu::flatten]] void KvState::put(std::string_view key, std::string_view value) {
  if (!tables_->own || !tables_->own->writes_plainly()) return tables_->put(key, value);
  tables_->own->values().put(key, value);
}

[[gnu::flatten]] std::optional<std::string_view> KvState::get(std::string_view key) const {
  Tables& tables = *tables_;
  const auto value =
      tables.own && tables.own->reads_plainly() ? tables.own->values().get(key) : tables.get(key);
  if (tables.meter != nullptr) tables.meter->note(key, value.has_value());
  return value;
}

bool KvState::del(Context& /*context*/, std::string_view key) {
  if (!tables_->store->find(key)) return false;
  tables_->store->erase(key);
  return true;
}

std::int64_t KvState::incr(Context& /*context*/, std::string_view key, std::optional<std::int64_t> amount) {
  return add(*tables_->store, key, amount.value_or(1), Time::max());
}

std::int64_t KvState::incr_for(Context& context, std::string_view key, std::int64_t amount,
                               milliseconds life) {
  return add(*tables_->store, key, amount, end_of(life, context));
}

bool KvState::cas(Context& /*context*/, std::string_view key, std::string_view expected,
                  std::string_view desired) {
  const auto old = tables_->store->find(key);
  if (!old || old->value != expected) return false;
  tables_->store->store(key, {desired, old->end});
  return true;
}

std::uint64_t KvState::size() const { return tables_->store->size(); }

void KvState::put_for(Context& context, std::string_view key, std::string_view value, milliseconds life) {
  tables_->store->store(key, {value, end_of(life, context)});
}

bool KvState::put_if_absent(Context& context, std::string_view key, std::string_view value,
                            std::optional<milliseconds> life) {
  const Time end = life ? end_of(*life, context) : Time::max();  // a wrong life is an error either way
  if (tables_->store->find(key)) return false;
  tables_->store->store(key, {value, end});
  return true;
}

bool KvState::expire_in(Context& context, std::string_view key, milliseconds life) {
  const Time end = end_of(life, context);
  if (!tables_->store->find(key)) return false;
  tables_->store->set_end(key, end);
  return true;
}

std::optional<milliseconds> KvState::ttl(Context& context, std::string_view key) const {
  const auto item = tables_->store->find(key);
  if (!item || item->end == Time::max()) return std::nullopt;
  return std::chrono::ceil<milliseconds>(item->end - context.now());
}

// It holds at most twice the limit at a time.
std::vector<std::string> KvState::keys(std::optional<std::string_view> prefix,
                                       std::optional<std::uint64_t> limit) const {
  const std::uint64_t most = std::min<std::uint64_t>(limit.value_or(UINT64_MAX), UINT64_MAX / 4);
  std::vector<std::string> found;
  std::optional<std::string> too_high;
  const auto cut = [&] {
    if (found.size() <= most) return;
    std::nth_element(found.begin(), found.begin() + static_cast<std::ptrdiff_t>(most), found.end());
    too_high = std::move(found[most]);
    found.resize(most);
  };
  tables_->store->for_each([&](std::string_view key, const Item& /*item*/) {
    if (!key.starts_with(prefix.value_or("")) || (too_high && key >= *too_high)) return;
    found.emplace_back(key);
    if (found.size() > 2 * most) cut();
  });
  cut();
  std::sort(found.begin(), found.end());
  return found;
}

void KvState::clear() { tables_->store->clear(); }

void KvState::evict(std::string_view key, std::uint32_t fingerprint) {
  const auto item = tables_->store->find(key);
  if (item && fingerprint_of(item->value) == fingerprint) tables_->store->evict(key);
}

Time KvState::deadline() const { return tables_->store->deadline(); }

void KvState::expire(Time now) { tables_->store->expire(now); }

// Nearly every method starts with a key. Where one does not, a prefetch is wasted and nothing more.
void KvState::prefetch(std::span<const Call> calls) const {
  std::string_view keys[shm::Reader::kLongestRun];
  std::size_t count = 0;
  for (const Call& call : calls.first(std::min(calls.size(), std::size(keys)))) {
    if (!call.arguments.empty())
      keys[count++] = call.arguments.substr(1, static_cast<unsigned char>(call.arguments[0]));
  }
  tables_->store->prefetch({keys, count});
}

// A sum, since the order of a table is no part of the state.
std::uint64_t KvState::digest() const {
  std::uint64_t sum = 0;
  tables_->store->for_each([&](std::string_view key, const Item& item) {
    sum += hash(item.value, hash(key, 1));
    if (item.end != Time::max()) sum += hash(encode(item.end), hash(key, 2));
  });
  return sum;
}

void KvState::save(Writer& out) const { tables_->store->save(out); }
void KvState::load(Reader& in) { tables_->store->load(in); }
void KvState::begin_save(InSlices /*tag*/) { tables_->store->begin_save(); }
bool KvState::save_slice(Writer& out, std::size_t bytes) { return tables_->store->save_slice(out, bytes); }
void KvState::end_save() { tables_->store->end_save(); }

const KeyedType& keyed_kv() {
  static const KeyedType keyed{
      erased<KvState>(),
      kEffects,
      kIndex<&KvState::get>,
      kIndex<&KvState::size>,
      kIndex<&KvState::put>,
      [](const void* state, std::string_view key) { return static_cast<const KvState*>(state)->get(key); },
      [](KeyedStore& store) -> void* { return new KvState(store); },
      [](const void* state, const Meter* meter) { static_cast<const KvState*>(state)->set_meter(meter); },
      stored_by,
      [](Writer& out, std::string_view key, std::string_view value) {
        ArgumentsOf<&KvState::evict>::write(out, key, fingerprint_of(value));
        return kIndex<&KvState::evict>;
      }};
  return keyed;
}

}  // namespace unilog::detail
