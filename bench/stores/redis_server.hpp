// A private Redis on a Unix socket, with no TCP port and no snapshots, and a connection to it.
#pragma once

#include <hiredis/hiredis.h>

#include "bench/harness/child.hpp"
#include "bench/stores/store.hpp"

namespace bench {

/// On disk it has `appendfsync always`.
class RedisServer {
 public:
  RedisServer(Durability durability, const Settings& settings)
      : data_{home(durability, settings)},
        server_{{"redis-server", "--port", "0", "--unixsocket", socket(), "--dir", data_.path(), "--save", "",
                 "--appendonly", durability == Durability::sync ? "yes" : "no", "--appendfsync", "always"},
                run_.file("log"),
                [&] { return std::filesystem::exists(socket()); }} {}

  std::string socket() const { return run_.file("socket"); }
  pid_t pid() const { return server_.pid(); }

 private:
  Scratch run_{kTmpfs};  // Apart from the data, since a socket's path must be short.
  Scratch data_;
  Server server_;
};

class RedisConnection {
 public:
  explicit RedisConnection(const std::string& socket)
      : context_{redisConnectUnix(socket.c_str()), redisFree} {
    if (!context_) throw std::bad_alloc{};
    if (context_->err != 0) fail(context_->errstr);
  }

  /// Buffers a command. The next `receive` that has to wait writes all that are buffered.
  template <class... Words>
  void send(const Words&... words) {
    std::array starts{std::string_view{words}.data()...};
    const std::array sizes{std::string_view{words}.size()...};
    if (redisAppendCommandArgv(context_.get(), sizeof...(words), starts.data(), sizes.data()) != REDIS_OK) {
      fail(context_->errstr);
    }
  }

  /// Returns the next reply, which lasts until the next call.
  const redisReply& receive() {
    void* reply = nullptr;
    if (redisGetReply(context_.get(), &reply) != REDIS_OK) fail(context_->errstr);
    reply_.reset(static_cast<redisReply*>(reply));
    if (reply_->type == REDIS_REPLY_ERROR) fail(reply_->str);
    return *reply_;
  }

 private:
  [[noreturn]] static void fail(const std::string& why) { throw std::runtime_error{"Redis: " + why}; }

  std::unique_ptr<redisContext, decltype(&redisFree)> context_;
  std::unique_ptr<redisReply, decltype(&freeReplyObject)> reply_{nullptr, freeReplyObject};
};

inline std::string_view text_of(const redisReply& reply) { return {reply.str, reply.len}; }

}  // namespace bench
