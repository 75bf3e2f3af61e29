// One of several processes that keep the same objects open. It opens them as `peer memory|sync [remote]`, and
// then obeys lines of its standard input, answering each with "done":
// - "round N" checks that the objects hold the writes of all earlier rounds, and adds those of round N.
// - "flood" writes more than a log holds, so that the other peers must catch up from history.
// - "race" adds 1 to the counter "race", 500 times.
#include <iostream>
#include <unilog/consensus.hpp>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>
#include <unilog/lease.hpp>
#include <unilog/queue.hpp>
#include <unilog/set.hpp>
#include <unilog/stack.hpp>
#include <unilog/subscriber.hpp>

#include "expect.hpp"
#include "orchard.hpp"

namespace {

using namespace std::chrono_literals;
using namespace unilog;

struct Objects {
  Options options;
  Counter counter{"counter", options};
  Counter race{"race", options};
  Kv kv{"kv", options};
  Queue queue{"queue", options};
  Stack stack{"stack", options};
  Set set{"set", options};
  Consensus consensus{"consensus", options};
  Lease lease{"lease", options};
  Shared<Orchard> orchard{"orchard", options};
  Subscriber<Counter::State> feed{"counter", 0, options};

  void check(std::uint64_t rounds) {
    const std::string last = std::to_string(rounds - 1);
    EXPECT(counter.get() == static_cast<std::int64_t>(rounds));
    while (feed.position() < rounds) {
      const auto entry = feed.next(1min);
      EXPECT(entry && entry->calls[0].arguments<&Counter::State::add>() == std::tuple<std::int64_t>{1});
    }
    EXPECT(kv.keys("round ").size() == rounds && kv.get("round " + last) == last);
    EXPECT(kv.get("rounds") == std::to_string(rounds) && kv.ttl("round " + last) > 1h);
    EXPECT(queue.pop() == "first " + last && queue.pop() == "second " + last && !queue.pop());
    EXPECT(stack.size() == rounds + 1 && stack.pop() == "second " + last);
    EXPECT(set.size() == rounds);
    const std::string taken = kv.get("taken").value_or("");
    EXPECT(!taken.empty() && !set.contains(taken));
    EXPECT(consensus.propose(last, "too late") == last);
    EXPECT(!lease.acquire("door", "another", 24h) && lease.holder("door")->owner == last);
    EXPECT(lease.release("door", rounds));
    EXPECT(orchard.call<&Orchard::stored>() == std::vector(rounds, sample_crate()));
    EXPECT(orchard.call<&Orchard::notes>().at(rounds - 1) == kv.get("picked"));
    EXPECT(std::to_string(orchard.call<&Orchard::drawn>().at(rounds - 1)) == kv.get("drawn"));
  }

  void write(std::uint64_t round) {
    const std::string text = std::to_string(round);
    counter.add(1);
    Batch<Kv::State> batch;
    batch.add<&Kv::State::put_for>("round " + text, text, 24h);
    batch.add<&Kv::State::incr>("rounds", 1);
    kv.call(batch);
    for (const std::string& value : {"first " + text, "second " + text}) {
      queue.push(value);
      stack.push(value);
      EXPECT(set.add(value));
    }
    kv.put("taken", set.take().value_or(""));
    EXPECT(consensus.propose(text, text) == text);
    EXPECT(lease.acquire("door", text, 24h) == round + 1);
    orchard.post<&Orchard::store>(sample_crate());
    kv.put("picked", orchard.call<&Orchard::choose_picker>(text));
    kv.put("drawn", std::to_string(orchard.call<&Orchard::draw>()));
  }
};

}  // namespace

int main(int argc, char** argv) {
  EXPECT(argc >= 2);
  const Durability durability = argv[1] == std::string("sync") ? Durability::sync : Durability::memory;
  Objects objects{{.access = argc > 2 ? Access::remote : Access::replica,
                   .timeout = 2min,
                   .settings = {.log_size = 1 << 20, .max_clients = 8, .durability = durability}}};
  std::cout << "done\n" << std::flush;
  for (std::string order; std::cin >> order; std::cout << "done\n" << std::flush) {
    if (std::uint64_t round = 0; order == "round" && std::cin >> round) {
      if (round > 0) objects.check(round);
      objects.write(round);
    } else if (order == "flood") {
      for (int i = 0; i < 64; ++i) objects.kv.put("flood", std::string(50'000, 'x'));
    } else {
      EXPECT(order == "race");
      for (int i = 0; i < 500; ++i) objects.race.add(1);
    }
  }
}
