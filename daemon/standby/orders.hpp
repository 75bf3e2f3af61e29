// What `unilog ship`, `follow`, `promote` and `detach` do.
#pragma once

#include "daemon/standby/follower.hpp"
#include "daemon/standby/standby_process.hpp"

namespace unilog::daemon {

// A new copy is ready, and the process must end so that it can be put in place.
struct Staged {};

// Throws Staged.
[[noreturn]] void bridge(const Follower::Gap& gap, const Copy& copy, Stream& stream,
                         const StandbySetting& setting);

class Order {
 public:
  Order(const StandbySetting& setting, const std::string& name, StandbyOrder order, Pulse& pulse)
      : setting_(setting), name_(name), order_(order), pulse_(pulse) {}

  // Returns a sentence that says what was done. After a failure it may be called again.
  std::string carry_out();

 private:
  std::string ship();
  std::string follow();
  std::string promote();
  std::string detach();
  void check_discardable(Copy& copy, const Summary& stream) const;
  void check_contest(const Head& head);
  std::string standing(const Copy& copy) const;
  std::unique_ptr<Stream> connect() const { return connect_stream(setting_.nats, name_, pulse_); }

  template <class... Parts>
  [[noreturn]] void refuse(Errc code, const Parts&... parts) const;

  const StandbySetting& setting_;
  const std::string& name_;
  const StandbyOrder order_;
  Pulse& pulse_;
  const std::uint64_t term_ = random_number();  // that `ship` starts
  std::optional<std::uint64_t> rival_;          // the number of the term that `promote` is to end
};

}  // namespace unilog::daemon
