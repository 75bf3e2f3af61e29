// Runs a type's code in a child, so that a crash becomes an error that names the entry.
#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "libclient/core/replay/replica.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// An entry that cannot be applied.
struct BadEntry : Error {
  BadEntry(std::uint64_t at, bool crashed, const std::string& message)
      : Error(Errc::failed, message), position(at), poison(crashed) {}
  std::uint64_t position;
  bool poison;  // it crashes the type's code; otherwise it is no entry that a client could have made
};

class Isolation {
 public:
  Isolation();

  // Returns what `work` returns, and throws the Error that it throws, or BadEntry. Calls may nest.
  std::string run(const std::function<std::string()>& work);

  // For `work`: applies one entry, or the outcome for which one waits.
  void apply(Replica& replica, std::string_view entry);
  void decide(Replica& replica);

 private:
  std::shared_ptr<volatile std::uint64_t> applying_;  // shared with the child: 1 + the position, or 0
};

}  // namespace unilog::daemon
