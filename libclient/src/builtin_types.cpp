#include "libclient/src/builtin_types.hpp"

#include <unilog/counter.hpp>
#include <unilog/kv.hpp>
#include <unilog/queue.hpp>

namespace unilog::detail {

std::span<const Type* const> builtin_types() {
  static const Type* const types[] = {&erased<CounterState>(), &erased<KvState>(), &erased<QueueState>()};
  return types;
}

const Type* builtin_type(std::string_view name) {
  for (const Type* type : builtin_types()) {
    if (type->description.name == name) return type;
  }
  return nullptr;
}

}  // namespace unilog::detail
