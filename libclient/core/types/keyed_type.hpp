// What lets the processes of an object share one copy of its state: a type whose state is a KeyedStore, and
// which says of each method what it can change.
//
// A client then needs to run only the calls that concern the key it wants. So a method of such a type takes
// no randomness, and does not read back what it has written.
#pragma once

#include <unilog/detail/erased_type.hpp>

#include "libclient/core/os/hash.hpp"
#include "libclient/core/types/keyed_store.hpp"
#include "libclient/core/types/type_growth.hpp"
#include "shm_layout/board.hpp"

namespace unilog::detail {

enum class Effect : std::uint8_t {
  none,
  changes_key,   // the key that is its first argument, from that key's item alone
  replaces_key,  // the same, but if it writes at all, what the key held does not matter
  clears,        // it takes no arguments, and removes every key
};

// Counts a client's lookups, and tells the keeper which keys are in use.
struct Meter {
  shm::Tally* tally = nullptr;
  shm::Uses uses;
  std::uint64_t seed = 0;

  void note(std::string_view key, bool hit) const {
    (hit ? tally->hits : tally->misses).increment();
    if (uses.kept() && hit) [[unlikely]]
      note_use(key);
  }
  [[gnu::noinline]] void note_use(std::string_view key) const { uses.add(hash(key, seed)); }
};

struct KeyedType {
  const Type& type;
  std::span<const Effect> effects;  // of each method
  std::uint8_t finding_method;      // the read that gives a key's value, if it has one
  std::uint8_t counting_method;     // the read that gives the number of keys
  std::uint8_t storing_method;  // the write that only stores its second argument under its first, with no end

  std::optional<std::string_view> (*find)(const void* state, std::string_view key);  // as `finding_method`

  // A state over a store that outlasts it. `Type::destroy` ends it.
  void* (*create_over)(KeyedStore& store);
  // From now on the state's lookups go to this meter, or to none.
  void (*set_meter)(const void* state, const Meter* meter);

  // The sizes of the key and the value that a call may store, unless it can only take away.
  std::optional<std::pair<std::size_t, std::size_t>> (*stores)(const Call& call);

  // Writes the arguments of a call that removes the key unless its value has changed, and returns the method.
  std::uint8_t (*write_eviction)(Writer& out, std::string_view key, std::string_view value);
};

const KeyedType& keyed_kv();

// Null unless it is a keyed type of this library, perhaps from before that gained methods.
inline const KeyedType* keyed_type(const TypeDescription& type) {
  return extends(keyed_kv().type.description, type) ? &keyed_kv() : nullptr;
}

// The key of a call, which is its first argument. Empty if these bytes do not hold all of it.
inline std::optional<std::string_view> key_of(std::string_view arguments) {
  std::uint64_t size = 0;
  for (std::size_t i = 0; i < arguments.size() && i < 10; ++i) {
    const auto byte = static_cast<std::uint8_t>(arguments[i]);
    size |= std::uint64_t{byte & 0x7fU} << 7 * i;
    if (byte >= 0x80) continue;
    if (size >= arguments.size() - i) break;
    return std::string_view(arguments.data() + i + 1, size);
  }
  return std::nullopt;
}

}  // namespace unilog::detail
