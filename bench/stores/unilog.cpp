#include "bench/stores/unilog.hpp"

namespace bench {
namespace {

class UnilogClient final : public Client {
 public:
  explicit UnilogClient(unilog::Access access) : kv_{Instance::kObject, {.access = access}} {}

  void put(std::string_view key, std::string_view value) override { kv_.put(key, value); }

  std::string_view get(std::string_view key) override {
    copy_ = kv_.get(key);
    return copy_ ? *copy_ : std::string_view{};
  }

  void flush() override { kv_.flush(); }

 private:
  unilog::Kv kv_;
  std::optional<std::string> copy_;
};

}  // namespace

std::unique_ptr<Client> Unilog::connect() { return std::make_unique<UnilogClient>(access_); }

std::unique_ptr<Store> make_unilog(Durability durability, const Settings& settings) {
  return std::make_unique<Unilog>(durability, settings);
}

std::unique_ptr<Store> make_unilog_remote(Durability durability, const Settings& settings) {
  return std::make_unique<Unilog>(durability, settings, unilog::Access::remote);
}

}  // namespace bench
