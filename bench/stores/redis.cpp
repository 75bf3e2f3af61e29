// A private Redis on a Unix socket, with no TCP port and no snapshots. Each call is one round trip, as a
// caller that needs the answer would make it. On disk it has `appendfsync always`.
#include <hiredis/hiredis.h>

#include <initializer_list>

#include "bench/harness/child.hpp"
#include "bench/stores/store.hpp"

namespace bench {
namespace {

class RedisClient final : public Client {
 public:
  explicit RedisClient(const std::string& socket) : context_{redisConnectUnix(socket.c_str()), redisFree} {
    if (!context_) throw std::bad_alloc{};
    if (context_->err != 0) fail(context_->errstr);
  }

  void put(std::string_view key, std::string_view value) override {
    send({"SET", key, value});
    receive();
  }

  std::string_view get(std::string_view key) override {
    send({"GET", key});
    return receive();
  }

  void load(const Shape& shape) override {
    Values values{shape.value_size};
    for (std::uint32_t key = 0; key < shape.keys;) {
      int sent = 0;
      for (; sent < 1000 && key < shape.keys; ++sent, ++key) send({"SET", Key{key}, values.make(key, 0)});
      for (; sent > 0; --sent) receive();
    }
  }

 private:
  [[noreturn]] static void fail(const std::string& why) { throw std::runtime_error{"Redis: " + why}; }

  void send(std::initializer_list<std::string_view> words) {
    std::array<const char*, 3> starts{};
    std::array<std::size_t, 3> sizes{};
    int count = 0;
    for (const std::string_view word : words) {
      starts[count] = word.data();
      sizes[count++] = word.size();
    }
    if (redisAppendCommandArgv(context_.get(), count, starts.data(), sizes.data()) != REDIS_OK) {
      fail(context_->errstr);
    }
  }

  std::string_view receive() {
    void* reply = nullptr;
    if (redisGetReply(context_.get(), &reply) != REDIS_OK) fail(context_->errstr);
    reply_.reset(static_cast<redisReply*>(reply));
    if (reply_->type == REDIS_REPLY_ERROR) fail(reply_->str);
    return {reply_->str, reply_->len};
  }

  std::unique_ptr<redisContext, decltype(&redisFree)> context_;
  std::unique_ptr<redisReply, decltype(&freeReplyObject)> reply_{nullptr, freeReplyObject};
};

class Redis final : public Store {
 public:
  Redis(Durability durability, const Settings& settings)
      : data_{home(durability, settings)},
        server_{{"redis-server", "--port", "0", "--unixsocket", socket(), "--dir", data_.path(), "--save", "",
                 "--appendonly", durability == Durability::sync ? "yes" : "no", "--appendfsync", "always"},
                run_.file("log"),
                [&] { return std::filesystem::exists(socket()); }} {}

  std::unique_ptr<Client> connect() override { return std::make_unique<RedisClient>(socket()); }
  bool remote() const override { return true; }

 private:
  std::string socket() const { return run_.file("socket"); }

  Scratch run_{kTmpfs};  // Apart from the data, since a socket's path must be short.
  Scratch data_;
  Server server_;
};

}  // namespace

std::unique_ptr<Store> make_redis(Durability durability, const Settings& settings) {
  return std::make_unique<Redis>(durability, settings);
}

}  // namespace bench
