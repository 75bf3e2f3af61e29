// Unilog as a user gets it: default options, and `unilog::Kv`'s plain `put` and `get`.
#pragma once

#include <unilog/kv.hpp>

#include "bench/stores/instance.hpp"

namespace bench {

class Unilog : public Store {
 public:
  Unilog(Durability durability, const Settings& settings, unilog::Access access = unilog::Access::replica,
         Command daemon_options = {})
      : instance_{"kv", durability, settings, std::move(daemon_options)}, access_{access} {}

  std::unique_ptr<Client> connect() override;
  bool remote() const override { return access_ == unilog::Access::remote; }

  Instance& instance() { return instance_; }

 private:
  Instance instance_;
  unilog::Access access_;
};

}  // namespace bench
