// The real keeper in this process, on a segment in private memory and any directory.
#pragma once

#include <sys/mman.h>

#include "daemon/keeper/keeper.hpp"

namespace unilog::test {

using namespace unilog::detail;

class Rig : private shm::Locks, private daemon::Background {
 public:
  static constexpr std::uint64_t kId = 7;

  // The manifest's log size sets only how often the keeper commits and checkpoints. The log starts at
  // `start`.
  Rig(Directory& files, const Type& type, const Manifest& manifest, std::uint64_t start = 0)
      : type_(type),
        manifest_(manifest),
        memory_(mmap(nullptr, kBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
                [](void* at) { munmap(at, kBytes); }),
        object_{"rig", format(start), {files, kId}, manifest.durability, true},
        proposer_(object_, *shm::claim_client_slot(object_.log, *this), 1) {}

  const ObjectLog& object() const { return object_; }
  std::uint64_t durable() const { return object_.log.header().durable.load(); }
  daemon::Keeper& keeper() { return *keeper_; }
  bool has_keeper() const { return keeper_.has_value(); }

  void start_keeper() {
    replica_.emplace(type_);
    const daemon::Recovery recovery = daemon::recover(object_.history, *replica_);
    shm::Locks& locks = *this;
    daemon::Background& background = *this;
    keeper_.emplace(object_, manifest_, *replica_, recovery, locks, background);
  }
  void kill_keeper() { keeper_.reset(); }
  void step(std::chrono::milliseconds later) { keeper_->step(now_ += later); }

  // Invokes the type's first method. False if the log is full.
  bool post(std::string_view arguments) {
    request_.begin(0, false).raw(arguments);
    request_.finish(false);
    return proposer_.try_place(request_).has_value();
  }

  bool checkpoints_fail = false;

 private:
  static constexpr std::size_t kBytes = 1 << 20;

  shm::Log format(std::uint64_t start) {
    shm::Log::format(memory_.get(), *shm::Geometry::fit(kBytes, 2), kId, start, 0);
    return {memory_.get(), kBytes};
  }

  bool try_lock(std::uint32_t /*slot*/) override { return true; }
  bool held_by_another(std::uint32_t /*slot*/) override { return true; }

  // The task runs at once, and is seen to end a few rounds later.
  void start(const std::function<void()>& task) override {
    rounds_ = 2;
    failure_.reset();
    try {
      if (checkpoints_fail) throw Error(Errc::system, "no checkpoint today");
      task();
    } catch (const Error& error) {
      failure_ = error;
    }
  }
  bool finished() override {
    if (rounds_-- > 0) return false;
    if (failure_) throw Error(*failure_);
    return true;
  }
  void cancel() override {}

  const Type& type_;
  Manifest manifest_;
  std::shared_ptr<void> memory_;
  ObjectLog object_;
  Proposer proposer_;
  Request request_;
  std::optional<Replica> replica_;
  std::optional<daemon::Keeper> keeper_;
  daemon::Keeper::Clock::time_point now_{std::chrono::hours{1}};
  int rounds_ = 0;
  std::optional<Error> failure_;
};

}  // namespace unilog::test
