// register, kv, counter and set are all cells, one a key, that hold bytes or nothing. Their calls are
// translated to the few operations below, so that they share their algorithms.
#pragma once

#include "tools/check/search.hpp"

namespace unilog::check {

using Content = std::optional<std::string>;

// A call together with its response. One of unknown outcome is the operation by which it would change a cell.
struct CellOp {
  enum Kind {
    kNothing,    // a read of unknown outcome
    kExpect,     // finds `from`
    kExpectNot,  // finds anything but `from`
    kAddFails,   // finds what `number` cannot be added to
    kSize,       // finds `number` cells filled
    kWrite,      // stores `to`
    kSwap,       // finds `from`, and stores `to`
    kErase,      // empties a filled cell
    kEraseAny,   // empties a filled cell of its choice
    kAdd,        // adds `number`, which gives `to` if the outcome is known
    kAppend,     // appends `to`
  };

  Kind kind = kNothing;
  std::string_view key;
  Content from;
  Content to;
  std::int64_t number = 0;

  bool reads_only() const { return kind <= kSize; }
  bool observes() const { return kind == kExpect || kind == kSwap; }
  bool stores() const { return kind == kWrite || kind == kSwap || kind == kErase || (kind == kAdd && to); }
};

struct CellModel {
  CellOp (*translate)(const Entry&);
  Content initial;
};

// The operations of a part, index for index. An addition becomes a swap where only one content can precede
// it.
std::vector<CellOp> translate(const Part& part, const CellModel& model);

std::unique_ptr<Machine> make_cell_machine(const Part& part, const CellModel& model);

// For one cell: a quick search for a few calls that contradict each other. Passing proves nothing.
Finding find_stale_read(const Part& part, const CellModel& model);

// For one cell: decides a history of reads and positive additions, and declines any other.
std::optional<Finding> check_growing_count(const Part& part, const CellModel& model, const Budget& budget);

}  // namespace unilog::check
