#include "libclient/src/builtin_types.hpp"

#include <unilog/consensus.hpp>
#include <unilog/counter.hpp>
#include <unilog/kv.hpp>
#include <unilog/lease.hpp>
#include <unilog/queue.hpp>
#include <unilog/ratelimit.hpp>
#include <unilog/set.hpp>
#include <unilog/stack.hpp>

namespace unilog::detail {

std::span<const Type* const> builtin_types() {
  static const Type* const types[] = {
      &erased<CounterState>(), &erased<KvState>(),        &erased<QueueState>(),     &erased<StackState>(),
      &erased<SetState>(),     &erased<ConsensusState>(), &erased<RateLimitState>(), &erased<LeaseState>()};
  return types;
}

const Type* builtin_type(std::string_view name) {
  for (const Type* type : builtin_types()) {
    if (type->description.name == name) return type;
  }
  return nullptr;
}

}  // namespace unilog::detail
