// What a keeper does about signals.
#pragma once

#include "libclient/core/replay/replica.hpp"
#include "shm_layout/log.hpp"

namespace unilog::daemon {

// From now on SIGTERM asks for a stop. A crash inside the type's code is reported on `report`, with the
// position of the entry, since a new keeper would only crash on it again.
void handle_keeper_signals(int report, const detail::Replica& replica);

// Signals ring this segment's doorbell, until it is replaced by null.
void ring_on_signals(shm::Header* header);

bool stop_requested();

}  // namespace unilog::daemon
