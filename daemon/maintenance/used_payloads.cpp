#include "daemon/maintenance/used_payloads.hpp"

#include "libclient/core/storage/payload_file.hpp"
#include "libclient/core/types/builtin_types.hpp"

namespace unilog::daemon {
namespace {

// Gives its argument each run of some entries, as often as it is called.
using Runs = std::function<void(const std::function<void(shm::Run)>&)>;

Runs runs_of(Snapshot& snapshot, std::uint64_t from, std::uint64_t to) {
  return [&snapshot, from, to](const auto& use) {
    for (std::uint64_t position = from; position < to;) {
      const shm::Run run = snapshot.read(position, to);
      use(run);
      position += run.count;
    }
  };
}

// A queue that has never met a payload needs no replica.
UsedPayloads replay_for_payloads(const TypeDescription& description, StreamReader* checkpoint,
                                 const Runs& runs) {
  const CarrierType& carrier = *carrier_type(description);
  const Type& type = *builtin_type(description.name);
  UsedPayloads used;
  runs([&](shm::Run run) { used.on_the_way |= !brought_in(carrier, run).empty(); });
  if (!used.on_the_way && (checkpoint == nullptr || (type.extended != nullptr && !is_extended(*checkpoint))))
    return used;
  Replica replica(type, Replica::kNoSlot);
  if (checkpoint != nullptr) load_checkpoint(*checkpoint, replica);
  used.on_the_way |= !payloads_in(replica).empty();
  runs([&](shm::Run run) { replica.apply(run); });
  used.at_end = payloads_in(replica);
  return used;
}

}  // namespace

std::vector<PayloadRef> payloads_in(const Replica& replica) {
  std::vector<PayloadRef> payloads;
  if (const CarrierType* const carrier = carrier_type(replica.type().description)) {
    for (const auto& [payload, uses] : carrier->uses(replica.state()).all()) payloads.push_back(payload);
  }
  return payloads;
}

UsedPayloads used_payloads(Snapshot& snapshot) {
  if (carrier_type(snapshot.manifest().type) == nullptr) return {};
  const std::uint64_t base = snapshot.bases().back();
  return replay_for_payloads(snapshot.manifest().type, snapshot.open_checkpoint(base).get(),
                             runs_of(snapshot, base, snapshot.end()));
}

UsedPayloads used_payloads(History history, const TypeDescription& type) {
  if (carrier_type(type) == nullptr) return {};
  const std::uint64_t base = history.checkpoint_position();
  return replay_for_payloads(type, history.open_checkpoint().get(),
                             [&](const auto& use) { scan_journal(history, base, use); });
}

std::set<PayloadRef> payloads_brought(Snapshot& snapshot, std::uint64_t from, std::uint64_t to) {
  const CarrierType& carrier = *carrier_type(snapshot.manifest().type);
  std::set<PayloadRef> brought;
  runs_of(snapshot, from, to)([&](shm::Run run) {
    for (const PayloadRef payload : brought_in(carrier, run)) brought.insert(payload);
  });
  return brought;
}

}  // namespace unilog::daemon
