// How a client carries out the steps of its workload.
#pragma once

#include <memory>
#include <unilog/detail/session.hpp>

#include "tools/stress/round.hpp"

namespace unilog::stress {

class Caller {
 public:
  virtual ~Caller() = default;

  // Records the call in the lane. Making it twice is a planted bug.
  virtual const Record& call(const Step& step, Lane& lane, bool twice) = 0;
  // Before it is closed in good order. With `last`, the final state has been read out. Throws Failure.
  virtual void finish(bool /*last*/) {}
};

// For a workload that has payloads.
std::unique_ptr<Caller> message_caller(const Round& round, std::unique_ptr<Session> session);

// The bytes that are sent for an atom.
void spell(Atom atom, std::uint64_t max_invocation, std::string& bytes);

}  // namespace unilog::stress
