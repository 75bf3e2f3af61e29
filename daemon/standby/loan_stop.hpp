// Payloads are not shipped, so an object becomes a leader only while it has none and can get none.
//
// A client claims an extent and then looks at `Header::pool`. This changes that word and then looks at the
// extents, and after them at the log. A loan is held until the entry that pushes it is in the log. So either
// the client gives its loan back, or this finds the loan or the payload. The keeper leaves the word alone
// while the pool's file is locked, and afterwards sets it by whether the object has a role.
#pragma once

#include "daemon/standby/copy.hpp"

namespace unilog::daemon {

class LoanStop {
 public:
  // Throws Error(in_use) if the object has a loan or a payload. If only its newest checkpoint or the entries
  // after that refer to one, it has the keeper write another, and throws Error(timeout) for a second try.
  LoanStop(const InstanceDirectory& instance, const Copy& copy);
  LoanStop(const LoanStop&) = delete;
  LoanStop& operator=(const LoanStop&) = delete;
  ~LoanStop() { lift(); }

 private:
  void check_no_loan() const;
  void check_no_payload() const;
  void lift() const;

  const InstanceDirectory& instance_;
  const ObjectLog& object_;
  const std::uint64_t mark_ = random_number() | shm::kPoolWaits;
  Fd lock_;
  std::uint64_t before_ = 0;
};

}  // namespace unilog::daemon
