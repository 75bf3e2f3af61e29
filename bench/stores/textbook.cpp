// The baseline: the textbook's wait-free construction, over the same sequential map as Unilog's. Every call,
// reads too, is a cell of its list and is replayed by everyone, and no cell is ever reclaimed.
#include <unilog/kv.hpp>

#include "bench/stores/store.hpp"
#include "examples/textbook/universal.hpp"

namespace bench {
namespace {

struct Map {
  using Response = std::array<char, 32>;
  struct Invocation {
    std::array<char, Key::kSize> key;
    Response value;
    bool put;
  };

  Response apply(const Invocation& call) {
    const std::string_view key{call.key.data(), call.key.size()};
    Response found{};
    if (call.put) {
      state.put(key, {call.value.data(), call.value.size()});
    } else {
      state.get(key).value_or("").copy(found.data(), found.size());
    }
    return found;
  }

  unilog::Kv::State state;
};

using List = textbook::Universal<Map, textbook::Progress::kWaitFree>;

class TextbookClient final : public Client {
 public:
  TextbookClient(List& list, unsigned number) : process_{list, number} {}

  void put(std::string_view key, std::string_view value) override { call(key, value, true); }
  std::string_view get(std::string_view key) override { return call(key, {}, false); }

 private:
  std::string_view call(std::string_view key, std::string_view value, bool put) {
    Map::Invocation invocation{.put = put};
    key.copy(invocation.key.data(), invocation.key.size());
    value.copy(invocation.value.data(), invocation.value.size());
    const Map::Response& response = process_.apply(invocation);
    return {response.data(), response.size()};
  }

  List::Process process_;
};

class Textbook final : public Store {
 public:
  // One more process loads the keys. Only the cells that are used take memory.
  explicit Textbook(unsigned processes) : list_{processes + 1, (std::size_t{64} << 20) / (processes + 1)} {}

  std::unique_ptr<Client> connect() override { return std::make_unique<TextbookClient>(list_, (*joined_)++); }

 private:
  List list_;
  Shared<std::atomic<unsigned>> joined_;
};

}  // namespace

std::unique_ptr<Store> make_textbook(const Shape& shape, unsigned processes) {
  if (shape.value_size != sizeof(Map::Response))
    throw std::invalid_argument{"the textbook peer has 32-byte values"};
  return std::make_unique<Textbook>(processes);
}

}  // namespace bench
