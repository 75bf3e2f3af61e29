// The life of the process that ships or follows one object. Only it talks to NATS, so neither an outage nor
// the client's threads touch the keeper. It may be killed at any instruction: it goes on from the role's
// file, the log and the stream.
#pragma once

#include "daemon/base/loaded_types.hpp"
#include "daemon/standby/options.hpp"
#include "libclient/core/storage/instance_directory.hpp"
#include "libclient/core/storage/role.hpp"

namespace unilog::daemon {

struct StandbySetting {
  const detail::InstanceDirectory& instance;
  const LoadedTypes& types;
  NatsOptions nats;
};

// Its exit status says what it wants of the supervisor. After any other, it is started again.
inline constexpr int kNothingToDo = 0;
inline constexpr int kCopyStaged = 10;

// Carries out the order, if any, and answers it on `report`: with 0 or an Errc as one byte, and then a
// sentence. An order that it has not answered is for its successor. Then it plays the object's role.
[[noreturn]] void run_standby(const StandbySetting& setting, const std::string& name,
                              std::optional<detail::StandbyOrder> order, int report);

}  // namespace unilog::daemon
