// One object's JetStream stream, over a connection that is not used again after a failure.
//
// Every function throws Error: `timeout` where a server was reached and another try may do, as during an
// election.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "daemon/standby/options.hpp"

namespace unilog::daemon {

class Pulse;

class Stream {
 public:
  struct Stored {
    std::uint64_t sequence = 0;
    std::string bytes;
  };

  // The sequences of its messages and knocks. All 0 if there is no stream.
  struct Extent {
    std::uint64_t first = 0;
    std::uint64_t last = 0;  // stays when that one is removed
    std::uint64_t count = 0;
  };

  virtual ~Stream() = default;
  virtual const std::string& name() const = 0;
  virtual std::size_t largest_message() const = 0;

  // Does nothing if the stream exists.
  virtual void create() = 0;

  // These two are never stale.
  virtual Extent extent() = 0;
  virtual std::optional<Stored> last() = 0;
  // The first message from that sequence on. A server that lags may not have it yet.
  virtual std::optional<Stored> next(std::uint64_t from) = 0;

  // Stores the message at `after + 1`. False, with no effect, unless `after` is the last sequence.
  virtual bool publish(std::string_view bytes, std::uint64_t after) = 0;
  // Takes up a sequence, whatever the last one is, with something that is no message.
  virtual void knock() = 0;
  // Removes what comes before that sequence.
  virtual void trim(std::uint64_t first) = 0;
};

// Throws if this program was built without NATS.
void require_nats();

// It starts threads, so the process must not fork afterwards. It may change the environment, and it ends the
// process if there is no other way out of a stall. Each answer of the server renews the pulse.
std::unique_ptr<Stream> connect_stream(const NatsOptions& options, const std::string& object, Pulse& pulse);

}  // namespace unilog::daemon
