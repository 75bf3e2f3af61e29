// Knows the truth. It sees each position in the step that decides it, and a subclass applies the call to a
// plain sequential object, with none of the replay code. A call must take effect after it begins and before
// it returns, and get that object's response: so the order of the log is a linearization. Every function may
// throw Violation.
#pragma once

#include <map>
#include <set>
#include <tuple>

#include "libclient/core/os/text.hpp"
#include "libclient/core/replay/replica.hpp"
#include "shm_layout/pool.hpp"
#include "tests/sim/scenario.hpp"

namespace unilog::sim {

using detail::cat;

template <class... Parts>
void require(bool holds, Check check, const Parts&... parts) {
  if (!holds) throw Violation{check, cat(parts...)};
}

struct Call {
  std::uint64_t id = 0;
  std::uint32_t slot = 0;
  bool refused = false;
  bool orphaned = false;  // its caller is dead

  // Known once it is in the log.
  std::optional<std::uint64_t> position;

  // Known once it has taken effect.
  std::optional<std::uint64_t> effective;  // the length of the log then
  std::string response;
};

class Oracle {
 public:
  Oracle(const shm::Log& log, Report& report, shm::Pool* pool = nullptr)
      : log_(log), report_(report), reader_(log), pool_(pool) {}
  virtual ~Oracle() = default;

  virtual const detail::Type& type() const = 0;
  std::uint64_t tail() const { return tail_; }
  virtual std::uint64_t digest() const = 0;  // of the state at the tail
  virtual bool undecided() const { return false; }

  // Takes in the next position, if it has been decided, and says what it holds.
  std::optional<detail::Entry> advance();

  // What the caller was told.
  static void placed(const Call& call, std::optional<std::uint64_t> position = std::nullopt);
  static void answered(const Call& call, std::string_view response);
  static void refused(Call& call);

  void check(const detail::Replica& replica) const;
  // The slot's holder could be refused room now.
  bool scarce(std::uint32_t slot, bool chained) const;
  // With every client gone and everything reclaimed.
  void check_no_leak() const;

 protected:
  // The finished request stands for the call, until its slot makes the same request again.
  void expect(Call& call, const detail::Request& request);
  // The call that the entry at the tail stands for. It must not be in the log yet.
  Call& place(const detail::Entry& entry);

  const shm::Log& log_;
  Report& report_;

 private:
  using Identity = std::tuple<std::uint32_t, std::uint8_t, std::string>;  // slot, method and arguments

  // Applies the entry at the tail.
  virtual void accept(const detail::Entry& entry) = 0;
  virtual bool agrees_with(const detail::Replica& replica) const = 0;

  std::string_view follow(const shm::Run& logged);

  shm::Reader reader_;
  shm::Pool* pool_;
  std::string pooled_entry_;
  std::set<std::uint32_t> used_extents_;
  std::uint64_t tail_ = 0;
  std::map<Identity, Call*> calls_;
};

}  // namespace unilog::sim
