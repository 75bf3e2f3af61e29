#include "bench/stores/unilog.hpp"

#include "bench/harness/memory.hpp"

namespace bench {
namespace {

class UnilogClient : public Client {
 public:
  explicit UnilogClient(const unilog::Options& options) : kv_{Instance::kObject, options} {}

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

  std::unique_ptr<Client> connect() override { return std::make_unique<AllocatingClient>(unilog::Options{}); }
};

}  // namespace

std::unique_ptr<Client> Unilog::connect() {
  unilog::Options options;
  if (access_) options.access = *access_;
  return std::make_unique<UnilogClient>(options);
}

std::function<Footprint()> Unilog::gauge() {
  return [keeper = std::stoi(instance_.stat("keeper_pid")), segment = instance_.segment(),
          history = std::filesystem::canonical(instance_.history())] {
    Footprint footprint{family_bytes(keeper), allocated_bytes(history), allocated_bytes(segment)};
    if (footprint.server == 0) throw std::runtime_error{"the keeper has ended"};
    for (const std::filesystem::path& file : files_of(segment)) footprint.shared += allocated_bytes(file);
    return footprint;
  };
}

std::unique_ptr<Store> make_unilog(Durability durability, const Settings& settings) {
  return std::make_unique<Unilog>(durability, settings);
}

std::unique_ptr<Store> make_unilog_allocating(Durability durability, const Settings& settings) {
  return std::make_unique<Allocating>(durability, settings);
}

std::unique_ptr<Store> make_unilog_remote(Durability durability, const Settings& settings) {
  return std::make_unique<Unilog>(durability, settings, unilog::Access::remote);
}

std::unique_ptr<Store> make_unilog_replica(Durability durability, const Settings& settings) {
  return std::make_unique<Unilog>(durability, settings, unilog::Access::replica);
}

std::unique_ptr<Store> make_unilog_shared(Durability durability, const Settings& settings) {
  return std::make_unique<Unilog>(durability, settings, unilog::Access::shared);
}

}  // namespace bench
