// Draws the calls that a client of a `kv` makes.
#pragma once

#include <functional>
#include <unilog/detail/invocation.hpp>
#include <unilog/detail/kv_state.hpp>

#include "libclient/core/replay/entry.hpp"
#include "tests/sim/scenario.hpp"

namespace unilog::sim {

template <auto F>
inline constexpr std::uint8_t kMethod = detail::method_index<detail::KvState, F>;

class KvWorkload {
 public:
  struct Drawn {
    std::uint8_t method;
    std::string arguments;

    detail::Call call() const { return {method, arguments}; }
    std::string text() const;
  };
  // What a key holds now, so that a `cas` has a chance.
  using Peek = std::function<std::string(std::string_view key)>;

  KvWorkload(const TableScenario& scenario, Random& random, Peek peek)
      : scenario_(scenario), random_(random), peek_(std::move(peek)) {}

  Drawn read();
  // One write or a batch, which is left to be finished. Returns it in words.
  std::string write(detail::Request& request);

 private:
  Drawn one_write(std::uint32_t longest_value);
  Drawn expiring_write(const std::string& key, const std::string& value);
  std::string key();
  std::string value(std::uint32_t longest);

  const TableScenario& scenario_;
  Random& random_;
  Peek peek_;
};

}  // namespace unilog::sim
