// Unilog as a user gets it: default options, and `unilog::Kv`'s plain `put` and `get`.
#pragma once

#include <optional>
#include <unilog/kv.hpp>

#include "bench/stores/instance.hpp"

namespace bench {

class Unilog : public Store {
 public:
  /// Without `access` the library picks.
  Unilog(Durability durability, const Settings& settings, std::optional<unilog::Access> access = {},
         Command daemon_options = {})
      : instance_{"kv", durability, settings, std::move(daemon_options)}, access_{access} {}

  std::unique_ptr<Client> connect() override;
  bool remote() const override { return access_ == unilog::Access::remote; }
  void settle() override { instance_.checkpoint(); }
  std::function<Footprint()> gauge() override;

  Instance& instance() { return instance_; }

 private:
  Instance instance_;
  std::optional<unilog::Access> access_;
};

}  // namespace bench
