// What a client of any type does: it takes a slot, makes its calls as a handle would, and checks what it is
// told.
#pragma once

#include "libclient/core/protocol/proposer.hpp"
#include "tests/sim/world.hpp"

namespace unilog::sim {

class Client {
 public:
  virtual ~Client() = default;
  void run();

 protected:
  static constexpr Nanos kTimeout = std::chrono::milliseconds{300};

  Client(World& world, Actor& me);

  bool sync() const { return scenario_.durability == Durability::sync; }
  detail::Proposer* proposer() { return proposer_ ? &*proposer_ : nullptr; }

  // Around a read, which saw so many entries. The second is for use inside `World::inspect`.
  void begin_read(Activity activity);
  void check_read(std::uint64_t entries);

  World& world_;
  Actor& me_;
  const Scenario& scenario_;
  Random& random_;
  PoolFile::Use pool_{world_};
  const detail::ObjectLog object_;
  std::optional<detail::Proposer> proposer_;
  detail::Request request_;
  Nanos began_{};  // the present call

 private:
  // Once it has its slot, if it is to have one.
  virtual void open() = 0;
  virtual void read() = 0;
  // Finishes `request_`, and tells the oracle of it.
  virtual Call& compose(bool respond) = 0;
  // As the functions of ReplicaDriver.
  virtual std::string_view call() = 0;
  virtual std::string_view await(std::uint64_t position) = 0;
  // Inside `World::inspect`, after a right response.
  virtual void check_answered() = 0;

  bool attach();
  void show(std::uint64_t entries);
  void write();
  std::optional<std::uint64_t> place_within_bound(std::uint64_t further_chunks);
  void refused(Nanos not_before);
  void posted(bool placed);
  void answered(std::string_view response);
  void failed(const Error& error);

  std::uint64_t complete_ = 0;  // the entries that the present read must see
};

}  // namespace unilog::sim
