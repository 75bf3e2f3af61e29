// Finds out which payloads a stored state uses. Only built-in types have any, so no plugin is needed.
#pragma once

#include "daemon/maintenance/snapshot.hpp"
#include "libclient/core/types/carrier_type.hpp"

namespace unilog::daemon {

// In rising order. It is empty for a type that has none.
std::vector<PayloadRef> payloads_in(const Replica& replica);

struct UsedPayloads {
  std::vector<PayloadRef> at_end;
  bool on_the_way = false;  // the newest checkpoint or an entry after it refers to one
};

// For a snapshot that is whole. Both may replay the newest checkpoint and what follows it.
UsedPayloads used_payloads(Snapshot& snapshot);
UsedPayloads used_payloads(History history, const TypeDescription& type);

// The payloads that the entries from `from` up to `to` bring. Those must be within reach.
std::set<PayloadRef> payloads_brought(Snapshot& snapshot, std::uint64_t from, std::uint64_t to);

}  // namespace unilog::daemon
