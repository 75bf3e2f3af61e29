#include "libclient/core/types/builtin_types.hpp"

#include <unilog/consensus.hpp>
#include <unilog/counter.hpp>
#include <unilog/detail/work_queue_state.hpp>
#include <unilog/kv.hpp>
#include <unilog/lease.hpp>
#include <unilog/queue.hpp>
#include <unilog/ratelimit.hpp>
#include <unilog/set.hpp>
#include <unilog/stack.hpp>

#include "libclient/core/types/type_growth.hpp"

namespace unilog::detail {
namespace {

constexpr std::pair<std::string_view, std::size_t> kFirstMethodCounts[] = {
    {"kv", 10}, {"ratelimit", 3}, {"queue", 3}, {"lease", 4}};

bool waits_too_long(std::string_view arguments, std::string_view response) {
  if (!response.starts_with(kReturned)) return false;
  const auto admission = decode<Admission>(returned_value(response));
  if (admission.granted) return false;
  const auto [key, tokens, period, cost, burst] =
      decode<Signature<&RateLimitState::acquire>::Arguments>(arguments);
  return __int128_t{admission.wait.count() - 1} * tokens >= __int128_t{period.count()} * cost.value_or(1);
}

constexpr Correction kRateLimitCorrection{method_index<RateLimitState, &RateLimitState::acquire>,
                                          method_index<RateLimitState, &RateLimitState::acquire_capped>,
                                          waits_too_long};

bool is_rate_limit(const TypeDescription& type) {
  return type.name == type_of<RateLimitState>.name && compatible(erased<RateLimitState>().description, type);
}

}  // namespace

std::span<const Type* const> builtin_types() {
  static const Type* const types[] = {
      &erased<CounterState>(),   &erased<KvState>(),    &erased<QueueState>(),
      &erased<StackState>(),     &erased<SetState>(),   &erased<ConsensusState>(),
      &erased<RateLimitState>(), &erased<LeaseState>(), &erased<WorkQueueState>()};
  return types;
}

const Type* builtin_type(std::string_view name) {
  for (const Type* type : builtin_types()) {
    if (type->description.name == name) return type;
  }
  return nullptr;
}

const Type& completed(const Type& type) {
  const Type* const own = builtin_type(type.description.name);
  const bool newer = own != nullptr && own->methods.size() > type.methods.size();
  return newer && extends(own->description, type.description) ? *own : type;
}

TypeDescription as_first_released(TypeDescription type) {
  for (const auto& [name, count] : kFirstMethodCounts) {
    if (type.name == name && type.methods.size() > count && compatible(builtin_type(name)->description, type))
      type.methods.resize(count);
  }
  return type;
}

const Correction* correction_of(const TypeDescription& type) {
  return is_rate_limit(type) ? &kRateLimitCorrection : nullptr;
}

}  // namespace unilog::detail
