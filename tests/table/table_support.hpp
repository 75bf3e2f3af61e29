// What the tests of the shared table have in common. Their object is a kv named "kv".
#pragma once

#include <unilog/kv.hpp>

#include "libclient/core/os/text.hpp"
#include "tests/support/sandbox.hpp"

namespace unilog::test {

using detail::cat;

inline const Options kShared{.access = Access::shared};
inline const Options kReplica{.access = Access::replica};

// Each word depends on the number and on its offset, so a value that is torn or misplaced differs.
std::string value_of(std::uint64_t number, std::size_t size);

// The keys are the prefix and a number below `count`, and each has the value of its number.
void fill(Kv& kv, const std::string& prefix, int count, std::size_t size);
// How many of those keys are there. Throws for one that has another value.
int count_filled(Kv& kv, const std::string& prefix, int count, std::size_t size);

class TableBox : public Sandbox {
 public:
  // Makes the object with these options of `unilog create`.
  explicit TableBox(const std::vector<std::string>& options = {}) { create("kv", "kv", options); }

  cli::TableSurvey table() const { return stat("kv").table.value(); }
  // The shared memory of its log, its table and its history.
  std::uint64_t memory() const;
  // That of the file with this suffix after the segment's name.
  std::uint64_t bytes_in(const std::string& suffix) const;
  // Makes a checkpoint, and says whether that only stands for the table.
  bool checkpoint_stands_in() const;
  // Returns once another has taken over.
  void kill_keeper() const;
};

// Stops the keeper for as long as it lasts.
class KeeperPause {
 public:
  explicit KeeperPause(const Sandbox& box);
  KeeperPause(const KeeperPause&) = delete;
  KeeperPause& operator=(const KeeperPause&) = delete;
  ~KeeperPause();

 private:
  pid_t keeper_;
};

}  // namespace unilog::test
