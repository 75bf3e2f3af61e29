// Redis as a key-value store. Each call is one round trip, as a caller that needs the answer would make it.
#include "bench/stores/redis_server.hpp"

namespace bench {
namespace {

class RedisClient final : public Client {
 public:
  explicit RedisClient(const std::string& socket) : redis_{socket} {}

  void put(std::string_view key, std::string_view value) override {
    redis_.send("SET", key, value);
    redis_.receive();
  }

  std::string_view get(std::string_view key) override {
    redis_.send("GET", key);
    return text_of(redis_.receive());
  }

  void load(const Shape& shape) override {
    Values values{shape.value_size};
    for (std::uint32_t key = 0; key < shape.keys;) {
      int sent = 0;
      for (; sent < 1000 && key < shape.keys; ++sent, ++key)
        redis_.send("SET", Key{key}, values.make(key, 0));
      for (; sent > 0; --sent) redis_.receive();
    }
  }

 private:
  RedisConnection redis_;
};

class Redis final : public Store {
 public:
  Redis(Durability durability, const Settings& settings) : server_{durability, settings} {}

  std::unique_ptr<Client> connect() override { return std::make_unique<RedisClient>(server_.socket()); }
  bool remote() const override { return true; }

 private:
  RedisServer server_;
};

}  // namespace

std::unique_ptr<Store> make_redis(Durability durability, const Settings& settings) {
  return std::make_unique<Redis>(durability, settings);
}

}  // namespace bench
