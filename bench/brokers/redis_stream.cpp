// A Redis stream with one consumer group. A worker sends XACK and its next XREADGROUP in one write. Entries
// are trimmed in whole nodes as others are added, which costs Redis less than an XDEL for each.
#include <unistd.h>

#include "bench/brokers/broker.hpp"
#include "bench/stores/redis_server.hpp"

namespace bench {
namespace {

constexpr std::string_view kStream = "jobs";
constexpr std::string_view kGroup = "workers";

const redisReply& child(const redisReply& array, std::size_t index) {
  if (index >= array.elements) throw std::runtime_error{"Redis delivered no job"};
  return *array.element[index];
}

class Adder final : public Producer {
 public:
  Adder(const std::string& socket, std::size_t kept) : redis_{socket}, kept_{std::to_string(kept)} {}

  void push(std::string_view value) override {
    redis_.send("XADD", kStream, "MAXLEN", "~", kept_, "*", "v", value);
    ++unconfirmed_;
  }

  void confirm() override {
    for (; unconfirmed_ > 0; --unconfirmed_) redis_.receive();
  }

 private:
  RedisConnection redis_;
  std::string kept_;
  std::size_t unconfirmed_ = 0;
};

class GroupReader final : public Consumer {
 public:
  explicit GroupReader(const std::string& socket) : redis_{socket} {}

  std::string_view next() override {
    if (!held_.empty()) redis_.send("XACK", kStream, kGroup, held_);
    redis_.send("XREADGROUP", "GROUP", kGroup, name_, "COUNT", "1", "BLOCK", "0", "STREAMS", kStream, ">");
    if (!held_.empty()) expect_acknowledged();
    // The reply is [[stream, [[id, [field, value]]]]].
    const redisReply& entry = child(child(child(redis_.receive(), 0), 1), 0);
    held_ = text_of(child(entry, 0));
    return text_of(child(child(entry, 1), 1));
  }

  void finish() override {
    redis_.send("XACK", kStream, kGroup, held_);
    expect_acknowledged();
    held_.clear();
  }

 private:
  void expect_acknowledged() {
    if (redis_.receive().integer != 1) throw std::runtime_error{"Redis refused an acknowledgement"};
  }

  RedisConnection redis_;
  std::string name_ = std::to_string(getpid());
  std::string held_;
};

class RedisStream final : public Broker {
 public:
  RedisStream(const Settings& settings, std::size_t backlog)
      : server_{Durability::memory, settings}, backlog_{backlog} {
    RedisConnection redis{server_.socket()};
    redis.send("XGROUP", "CREATE", kStream, kGroup, "$", "MKSTREAM");
    redis.receive();
  }

  std::unique_ptr<Producer> producer() override {
    return std::make_unique<Adder>(server_.socket(), backlog_);
  }
  std::unique_ptr<Consumer> consumer() override { return std::make_unique<GroupReader>(server_.socket()); }
  std::vector<pid_t> servers() const override { return {server_.pid()}; }

 private:
  RedisServer server_;
  std::size_t backlog_;
};

}  // namespace

std::unique_ptr<Broker> make_redis_stream(const Settings& settings, std::size_t backlog) {
  return std::make_unique<RedisStream>(settings, backlog);
}

}  // namespace bench
