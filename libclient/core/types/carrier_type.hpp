// The built-in types whose values may be payloads, as the library and the keeper know them.
#pragma once

#include <unilog/detail/erased_type.hpp>
#include <unilog/detail/payload_uses.hpp>

namespace unilog::detail {

struct CarrierType {
  const PayloadUses& (*uses)(const void* state);
  // The payload that a call brings into the state, if it succeeds.
  std::optional<PayloadRef> (*brought_by)(Call call);
  std::uint8_t letting_go_method;  // it takes a ClientId and a PayloadRef, as PayloadUses::let_go does
  // Whether a sleeping worker would find something. Null if the type has no workers.
  bool (*has_work)(const void* state);
  // For a repair: takes away the messages that have these payloads, and every hold on them.
  void (*lose)(void* state, const std::set<PayloadRef>& payloads);
};

// Null for any other type.
const CarrierType* carrier_type(const TypeDescription& type);

inline bool is_work_queue(const TypeDescription& type) {
  const CarrierType* const carrier = carrier_type(type);
  return carrier != nullptr && carrier->has_work != nullptr;
}

// The file in history that holds a payload which the pool does not hold, or must not hold alone.
std::string payload_name(PayloadRef payload);
// Empty unless it is such a name.
std::optional<PayloadRef> payload_named(const std::string& name);

}  // namespace unilog::detail
