#include "libclient/core/types/keyed_store.hpp"

namespace unilog::detail {
namespace {

template <class Use>
void read_records(Reader& in, Use use) {
  for (std::uint64_t left = in.length(); left > 0; --left) {
    const std::uint64_t key_size = in.length();
    const std::uint64_t value_size = in.length();
    if (key_size > UINT32_MAX || value_size > UINT32_MAX) malformed("a key or a value is too long");
    const std::string_view both = in.raw(key_size + value_size);
    use(both.substr(0, key_size), both.substr(key_size));
  }
}

}  // namespace

void KeyedStore::save(Writer& out) {
  std::uint64_t ending = 0;
  out.length(size());
  for_each([&](std::string_view key, const Item& item) {
    save_record(out, key, item.value);
    ending += item.end != Time::max() ? 1 : 0;
  });
  out.length(ending);
  if (ending == 0) return;
  for_each([&](std::string_view key, const Item& item) {
    if (item.end != Time::max()) save_end(out, key, item.end.time_since_epoch().count());
  });
}

// Short records are held back a few at a time, so that their cache misses overlap.
void KeyedStore::load(Reader& in) {
  constexpr std::size_t kHeld = 32;
  std::string keys[kHeld];
  std::string values[kHeld];
  std::size_t held = 0;
  const auto store_held = [&] {
    std::string_view views[kHeld];
    std::copy_n(keys, held, views);
    prefetch({views, held});
    for (std::size_t i = 0; i < held; ++i) store(keys[i], {values[i]});
    held = 0;
  };
  read_records(in, [&](std::string_view key, std::string_view value) {
    if (held == kHeld || key.size() + value.size() > 1024) store_held();
    if (key.size() + value.size() > 1024) return store(key, {value});
    keys[held] = key;
    values[held++] = value;
  });
  store_held();
  read_records(in, [&](std::string_view key, std::string_view end) {
    if (find(key)) set_end(key, decode<Time>(end));
  });
}

void KeyedStore::begin_save() {
  end_save();
  save(saved_);
}

bool KeyedStore::save_slice(Writer& out, std::size_t bytes) {
  const std::string_view slice = saved_.bytes().substr(handed_out_, bytes);
  out.raw(slice);
  return (handed_out_ += slice.size()) == saved_.size();
}

void KeyedStore::end_save() {
  saved_ = Writer();
  handed_out_ = 0;
}

}  // namespace unilog::detail
