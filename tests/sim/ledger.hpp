// The simulated object. Its state and every response depend on all earlier calls and on their order.
#pragma once

#include <stdexcept>
#include <unilog/type.hpp>

namespace unilog::sim {

// The world defines these. Each toss is new, so no two processes choose alike.
std::uint64_t toss();
void ledger_loaded(std::uint64_t count);

struct Ledger {
  struct Draw {
    std::uint64_t met;  // the digest that the chooser saw
    Time time;
    std::uint64_t choice;
  };
  enum Method : std::uint8_t { kAdd, kReject, kStamp, kDraw };
  static constexpr const char* kRejection = "rejected";

  std::uint64_t count = 0;
  std::uint64_t chain = 0;

  std::uint64_t add(std::uint64_t id, const std::string& padding) {
    for (const char byte : padding) id = id * 31 + static_cast<unsigned char>(byte);
    return fold(id);
  }
  void reject(std::uint64_t id) {
    fold(id);
    throw std::runtime_error(kRejection);
  }
  std::pair<Time, std::uint64_t> stamp(Context& context, std::uint64_t id) {
    return {context.now(), fold(id ^ context.random() ^
                                static_cast<std::uint64_t>(context.now().time_since_epoch().count()))};
  }
  Decision<std::uint64_t, Draw> draw(Context& context, std::uint64_t id) const {
    const std::uint64_t choice = toss();
    return {id ^ choice, {chain, context.now(), choice}};
  }
  void keep(Draw draw) { fold(draw.choice); }

  std::uint64_t fold(std::uint64_t value) {
    ++count;
    return chain = Context({}, chain ^ value).random();
  }

  void save(Writer& out) const { out.write(std::pair{count, chain}); }
  void load(Reader& in) {
    std::tie(count, chain) = in.read<std::pair<std::uint64_t, std::uint64_t>>();
    ledger_loaded(count);
  }
  bool operator==(const Ledger&) const = default;
};

}  // namespace unilog::sim

template <>
inline constexpr auto unilog::type_of<unilog::sim::Ledger> =
    unilog::type("ledger", 1, unilog::method<&sim::Ledger::add>("add"),
                 unilog::method<&sim::Ledger::reject>("reject"), unilog::method<&sim::Ledger::stamp>("stamp"),
                 unilog::decided<&sim::Ledger::draw, &sim::Ledger::keep>("draw"));
