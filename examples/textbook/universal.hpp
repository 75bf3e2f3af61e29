// Herlihy's universal construction as textbooks give it: the object is a linked list of calls, and consensus
// decides the successor of each cell. Cells are never reclaimed, so the arena bounds the number of calls.
//
// Invariants, with every atomic access sequentially consistent:
//  1. A cell's `next` is what its consensus decided. Whoever writes it writes that same value.
//  2. A cell gets its position only when it and all cells before it are linked, and those have theirs.
//  3. A process's `newest` cell has its position and only moves forward, so no process proposes twice to a
//  cell.
//  4. Only its owner writes a cell's invocation (before proposing it) and its response (after it is linked).
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <type_traits>

#include "examples/textbook/consensus.hpp"
#include "examples/textbook/shared_array.hpp"

namespace textbook {

enum class Progress { kLockFree, kWaitFree };

// Object is default-constructible, and has a deterministic `Response apply(const Invocation&)` that does not
// throw. It may use the heap, but those two types go into shared memory and must not point outside it.
template <class Object, Progress kProgress, template <class> class Consensus = CasConsensus>
class Universal {
 public:
  using Invocation = typename Object::Invocation;
  using Response = typename Object::Response;
  static_assert(std::is_trivially_copyable_v<Invocation> && std::is_trivially_copyable_v<Response>);

  // Construct before forking. Each process may make `calls_per_process` calls.
  Universal(unsigned processes, std::size_t calls_per_process)
      : calls_per_process_(calls_per_process),
        slots_(checked(processes)),
        cells_(1 + processes * calls_per_process) {
    Cell* anchor = std::construct_at(&cells_[0]);
    anchor->position = 1;
    for (unsigned i = 0; i < processes; ++i) std::construct_at(&slots_[i], anchor, anchor);
  }

 private:
  struct Cell {
    Invocation invocation;
    Response response;
    Consensus<Cell> successor;
    std::atomic<Cell*> next;
    std::atomic<std::uint64_t> position;  // 0 until the cell is in the list
  };

  struct alignas(64) Slot {
    Slot(Cell* newest, Cell* announced) : newest(newest), announced(announced) {}
    std::atomic<Cell*> newest;     // the last cell that this process has seen in the list
    std::atomic<Cell*> announced;  // the cell that it wants there
  };

 public:
  // One process's access, with its private replica. Each number from 0 may be given to one Process, once.
  class Process {
   public:
    Process(Universal& shared, unsigned number) : shared_(shared), me_(number), applied_(&shared.cells_[0]) {
      if (number >= shared.slots_.size()) throw std::out_of_range("no such process number");
    }
    Process(const Process&) = delete;
    Process& operator=(const Process&) = delete;

    // The response stays in the cell, and so is valid for as long as the Universal.
    // Throws std::length_error, with no effect, when this process has used up its part of the arena.
    const Response& apply(const Invocation& invocation) {
      Cell* mine = new_cell(invocation);
      if constexpr (kProgress == Progress::kWaitFree) {
        append_with_help(mine);
      } else {
        append(mine);
      }
      for (applied_ = applied_->next; applied_ != mine; applied_ = applied_->next)
        replica_.apply(applied_->invocation);
      return mine->response = replica_.apply(invocation);
    }

   private:
    // Lock-free: some process wins each round, but this one may lose them all.
    void append(Cell* mine) {
      while (mine->position == 0) link(newest_of_all(), mine);
    }

    // Wait-free: each position is the turn of one process, whose cell all propose if it is waiting. Among n
    // processes an announced cell is therefore linked within n + 2 rounds.
    void append_with_help(Cell* mine) {
      Slot& slot = shared_.slots_[me_];
      slot.announced = mine;
      slot.newest = newest_of_all();
      while (mine->position == 0) {
        Cell* last = slot.newest;
        Cell* favoured = shared_.slots_[last->position % shared_.slots_.size()].announced;
        link(last, favoured->position == 0 ? favoured : mine);
      }
    }

    // Winner and losers all finish the job, so nobody waits for a winner that has stopped.
    void link(Cell* last, Cell* proposal) {
      Cell* winner = last->successor.decide(me_, proposal);
      last->next = winner;
      winner->position = last->position + 1;
      shared_.slots_[me_].newest = winner;
    }

    Cell* newest_of_all() const {
      Cell* newest = shared_.slots_[0].newest;
      for (std::size_t i = 1; i < shared_.slots_.size(); ++i) {
        Cell* other = shared_.slots_[i].newest;
        if (other->position > newest->position) newest = other;
      }
      return newest;
    }

    Cell* new_cell(const Invocation& invocation) {
      if (calls_ == shared_.calls_per_process_) {
        throw std::length_error("the arena is used up after " + std::to_string(calls_) +
                                " calls of this process; cells are never reclaimed, so make it larger");
      }
      Cell* cell = std::construct_at(&shared_.cells_[1 + me_ * shared_.calls_per_process_ + calls_++]);
      cell->invocation = invocation;
      return cell;
    }

    Universal& shared_;
    unsigned me_;
    std::size_t calls_ = 0;
    Object replica_{};
    Cell* applied_;  // the last cell that the replica has seen
  };

 private:
  static unsigned checked(unsigned processes) {
    constexpr unsigned kMax = Consensus<Cell>::kMaxProcesses;
    if (processes > 0 && processes <= kMax) return processes;
    throw std::invalid_argument("this consensus serves 1 to " + std::to_string(kMax) + " processes");
  }

  std::size_t calls_per_process_;
  SharedArray<Slot> slots_;
  SharedArray<Cell> cells_;
};

}  // namespace textbook
