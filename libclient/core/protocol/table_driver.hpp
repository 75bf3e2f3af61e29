// Reads and writes with no replica: the state is the shared table, and the entries that are newer than it.
//
// Nothing here depends on the keeper doing anything. A call starts again only if the keeper has moved on
// under it, and then has less of the log to look at. Every function throws TableGone if the keeper has left
// the table.
#pragma once

#include "libclient/core/os/table_file.hpp"
#include "libclient/core/protocol/proposer.hpp"
#include "libclient/core/protocol/table_overlay.hpp"

namespace unilog::detail {

class TableDriver {
 public:
  // Without a proposer it only reads. Throws shm::Damaged and shm::WrongVersion.
  TableDriver(const ObjectLog& object, shm::TableMemory& memory, const KeyedType& keyed, Proposer* proposer,
              const Meter& meter, std::chrono::nanoseconds timeout);

  shm::TableView& table() { return table_; }
  std::uint64_t position() { return keys_.pending().position(); }

  // These are reads. The value, or null, lasts until the next call; the caller may take it.
  std::string* find(std::string_view key);
  void ask(std::uint8_t method, std::string_view arguments, Writer& out);
  // They may count keys that have just expired.
  TableOverlay::Totals totals();
  // The state stays as it is until `end_look`, however long that takes.
  const void* begin_look();
  void end_look();

  // The response to a request that the proposer has placed. It lasts until the next call.
  std::string_view await(const Request& request, std::uint64_t position);

 private:
  class Inside;

  template <class Work>
  void read(Work work);
  void start_again();
  bool tick(std::int64_t end, std::uint64_t& target);
  void let_keeper_count(std::uint64_t target);
  std::optional<std::string_view> stored_response(std::uint64_t position);

  const ObjectLog& object_;
  const KeyedType& keyed_;
  Proposer* proposer_;
  shm::Slot* slot_;
  const Meter& meter_;
  std::chrono::nanoseconds timeout_;
  shm::TableView table_;
  KeyResolver keys_;
  TableOverlay overlay_;
  Replica replica_;  // over the overlay
  std::string response_;
};

}  // namespace unilog::detail
