// Reads, checks and copies the payloads of a snapshot, piece by piece. A sound file comes before the pool,
// which has no checksums.
#pragma once

#include "daemon/maintenance/used_payloads.hpp"

namespace unilog::daemon {

// Throws Error(damaged) if there is no sound copy, which may be after the last piece.
void read_payload(Snapshot& snapshot, PayloadRef payload, const UsePiece& use);

// Writes and syncs a file for each. The directory is not synced.
void copy_payloads(Snapshot& snapshot, const std::vector<PayloadRef>& payloads, Directory& history);

struct PayloadFault {
  PayloadRef payload;
  std::string text;
  bool lost;  // no sound copy is left
};
// Reads every copy of each.
std::vector<PayloadFault> check_payloads(Snapshot& snapshot, const std::vector<PayloadRef>& payloads);

}  // namespace unilog::daemon
