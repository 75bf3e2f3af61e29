#pragma once

#include <stdexcept>
#include <string>

#define UNILOG_API __attribute__((visibility("default")))

namespace unilog {

// A write that fails has had no effect, unless the code is `rejected` (the type decides) or
// `outcome_unknown`, or it is `too_large` and the message says that the writes took effect.
enum class Errc {
  invalid_argument = 1,
  not_found = 2,         // no such object
  exists = 3,            // the name is taken
  no_daemon = 4,         // the operation needs the daemon, which does not answer
  permission = 5,        // the object's or the instance's mode forbids it
  type_mismatch = 6,     // the object has another type, or another version of it
  version_mismatch = 7,  // a format or the daemon is of another version
  no_slot = 8,           // the object has as many clients as it allows
  log_full = 9,          // no room within the time limit
  too_large = 10,        // the invocation can never fit, or its response is over the limit
  rejected = 11,         // the type's method threw; what() is its message
  read_only = 12,        // the handle or the object takes no writes
  timeout = 13,          // a wait for the keeper ran out
  outcome_unknown = 14,  // the write is in the log, but its response or its durability could not be confirmed
  gap = 15,              // the entries asked for are no longer kept
  in_use = 16,           // processes have the object open
  damaged = 17,          // a segment or a file holds something impossible
  failed = 18,           // the object's keeper cannot go on
  closed = 19,           // the object was removed, or the handle moved from
  system = 20,           // a system call failed
  settings_mismatch = 21,  // the object is less durable, or open to more users, than was asked for
  diverged = 22,           // this handle's replica disagrees with the keeper's
};

// What the library throws, apart from std::bad_alloc. `what()` gives the cause, and the remedy if there is
// one.
class UNILOG_API Error : public std::runtime_error {
 public:
  // Makes an error whose `what()` is a copy of `message`.
  Error(Errc code, const std::string& message) : std::runtime_error(message), code_(code) {}

  // Returns the kind of failure.
  Errc code() const noexcept { return code_; }

 private:
  Errc code_;
};

}  // namespace unilog
