// Leaders and followers, each with a daemon of its own, and real NATS servers between them.
#pragma once

#include <doctest/doctest.h>

#include <unilog/kv.hpp>

#include "libclient/core/os/text.hpp"
#include "tests/standby/nats_server.hpp"
#include "tests/support/sandbox.hpp"

// A test case that needs a server, and is skipped where there can be none.
#define NATS_TEST(name) NATS_TEST_WITH_BODY(name, DOCTEST_ANONYMOUS(nats_test_))
#define NATS_TEST_WITH_BODY(name, body)    \
  static void body();                      \
  TEST_CASE(name) { run_with_nats(body); } \
  static void body()

namespace unilog::test {

using detail::cat;
using Words = std::vector<std::string>;

inline const std::string kName = "shop.cart:1";

void run_with_nats(void (*test)());

Words with(Words words, const Words& more);

class Host : public Sandbox {
 public:
  Host(const std::string& node, const std::string& url, const Words& more = {});

  template <class Handle = Kv>
  Handle open(Access access = Access::replica) const {
    return Handle{kName, {.dir = dir(), .access = access, .create = false}};
  }
  void lead(const std::string& type = "kv", const Words& settings = {}) const;
  void follow() const { ok({"follow", kName}); }

  // Empty while it is between two segments.
  cli::Survey state() const;
  bool becomes(const std::string& role) const;
  // Whether the command fails and says so.
  bool refuses(const Words& command, const std::string& words) const;
  // The object's value of the metric unilog_NAME, or nothing.
  std::string metric(const std::string& name) const;

  void signal_standby_process(int signal);
  // All that was in shared memory is gone afterwards.
  void reboot();
};

void scribble(Kv& kv, int writes, std::size_t value_bytes = 100);

// Waits until the follower is at the leader's position.
bool same(const Host& leader, const Host& follower);

}  // namespace unilog::test
