// The part that an object plays among its copies on several hosts. Most objects have none.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "libclient/core/storage/blocks.hpp"
#include "libclient/core/storage/file_names.hpp"

namespace unilog::detail {

inline constexpr FileKind kRoleFile{"UNILGROL", 1, "role"};

// The time during which one segment of one host takes the writes.
struct Term {
  std::uint64_t id = 0;     // random, since two hosts may try for the same number
  std::uint64_t start = 0;  // the entries that it took over
};

// Who wrote a log.
struct Lineage {
  std::vector<Term> terms;   // the latest ones, oldest first
  std::uint64_t number = 0;  // counts the leaders
  std::string leader;
  std::int64_t promoted_at = 0;  // by the leader's clock, in seconds since 1970
};

struct Role {
  enum class Kind : std::uint8_t { leader, follower, fenced };

  Kind kind = Kind::follower;
  Lineage lineage;           // of the local log; but once fenced, the number and the leader are the stream's
  std::uint64_t claim = 0;   // the term for which a follower has asked, perhaps with success
  std::uint64_t shared = 0;  // the entries that a fenced copy has in common with the stream
  std::string problem;       // why it is fenced, or out of touch with the stream
};

bool has_role(const std::string& object_dir);
std::optional<Role> read_role(const std::string& object_dir);
const char* role_name(Role::Kind kind);

// What the commands of the same names ask of the daemon.
struct StandbyOrder {
  enum class Kind : std::uint8_t { ship, follow, promote, detach };

  Kind kind = Kind::ship;
  bool force = false;
};

}  // namespace unilog::detail
