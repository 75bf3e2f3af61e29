#include "bench/stores/unilog.hpp"

namespace bench {
namespace {

class UnilogClient : public Client {
 public:
  explicit UnilogClient(unilog::Access access) : kv_{Instance::kObject, {.access = access}} {}

  void put(std::string_view key, std::string_view value) override { kv_.put(key, value); }

  std::string_view get(std::string_view key) override {
    return kv_.get(key, copy_) ? copy_ : std::string_view{};
  }

  void flush() override { kv_.flush(); }

 protected:
  unilog::Kv kv_;

 private:
  std::string copy_;
};

/// Reads through the `get` that returns a new string.
class AllocatingClient final : public UnilogClient {
 public:
  using UnilogClient::UnilogClient;

  std::string_view get(std::string_view key) override {
    fresh_ = kv_.get(key);
    return fresh_ ? *fresh_ : std::string_view{};
  }

 private:
  std::optional<std::string> fresh_;
};

class Allocating final : public Unilog {
 public:
  using Unilog::Unilog;

  std::unique_ptr<Client> connect() override {
    return std::make_unique<AllocatingClient>(unilog::Access::replica);
  }
};

}  // namespace

std::unique_ptr<Client> Unilog::connect() { return std::make_unique<UnilogClient>(access_); }

std::unique_ptr<Store> make_unilog(Durability durability, const Settings& settings) {
  return std::make_unique<Unilog>(durability, settings);
}

std::unique_ptr<Store> make_unilog_allocating(Durability durability, const Settings& settings) {
  return std::make_unique<Allocating>(durability, settings);
}

std::unique_ptr<Store> make_unilog_remote(Durability durability, const Settings& settings) {
  return std::make_unique<Unilog>(durability, settings, unilog::Access::remote);
}

}  // namespace bench
