// Takes the place of nats_stream.cpp where there is no libnats.
#include <unilog/error.hpp>

#include "daemon/standby/stream.hpp"

namespace unilog::daemon {

void require_nats() {
  throw Error(Errc::system,
              "unilogd was built without NATS; install libnats-dev and build with -Dnats=enabled");
}

std::unique_ptr<Stream> connect_stream(const NatsOptions& /*options*/, const std::string& /*object*/,
                                       Pulse& /*pulse*/) {
  require_nats();
  return nullptr;
}

}  // namespace unilog::daemon
