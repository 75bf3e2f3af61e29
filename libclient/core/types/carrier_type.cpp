#include "libclient/core/types/carrier_type.hpp"

#include <charconv>
#include <unilog/detail/work_queue_state.hpp>
#include <unilog/queue.hpp>

#include "libclient/core/os/text.hpp"
#include "libclient/core/types/type_growth.hpp"

namespace unilog::detail {
namespace {

constexpr std::string_view kPayloadPrefix = "payload-";

template <class T, auto F>
auto first_argument(Call call) -> std::optional<std::tuple_element_t<0, typename Signature<F>::Arguments>> {
  try {
    if (call.method == method_index<T, F>)
      return std::get<0>(decode<typename Signature<F>::Arguments>(call.arguments));
  } catch (const Error&) {
    // The state refuses such a call too.
  }
  return std::nullopt;
}

void lose_from_queue(void* state, const std::set<PayloadRef>& payloads) {
  QueueState& queue = *static_cast<QueueState*>(state);
  QueueState kept;
  while (!queue.values.empty()) {
    if (queue.payload_is_next()) {
      const PayloadRef payload = queue.placed.front().payload;
      queue.placed.pop_front();
      queue.remove_oldest();
      if (!payloads.contains(payload)) kept.push_payload(payload, std::nullopt);
    } else {
      kept.values.push_back(queue.remove_oldest());
    }
  }
  kept.payloads = std::move(queue.payloads);
  kept.payloads.lose(payloads);
  queue = std::move(kept);
}

constexpr CarrierType kQueueCarrier{
    [](const void* state) -> const PayloadUses& { return static_cast<const QueueState*>(state)->payloads; },
    first_argument<QueueState, &QueueState::push_payload>, method_index<QueueState, &QueueState::let_go>,
    nullptr, lose_from_queue};

constexpr CarrierType kWorkQueueCarrier{
    [](const void* state) -> const PayloadUses& {
      return static_cast<const WorkQueueState*>(state)->payloads();
    },
    [](Call call) {
      return first_argument<WorkQueueState, &WorkQueueState::offer>(call).value_or(Body{}).payload;
    },
    method_index<WorkQueueState, &WorkQueueState::let_go>,
    [](const void* state) { return static_cast<const WorkQueueState*>(state)->ready() > 0; },
    [](void* state, const std::set<PayloadRef>& payloads) {
      static_cast<WorkQueueState*>(state)->lose(payloads);
    }};

}  // namespace

const CarrierType* carrier_type(const TypeDescription& type) {
  if (compatible(erased<QueueState>().description, type)) return &kQueueCarrier;
  return compatible(erased<WorkQueueState>().description, type) ? &kWorkQueueCarrier : nullptr;
}

std::string payload_name(PayloadRef payload) {
  return cat(kPayloadPrefix, payload.life, "-", payload.extent, "-", payload.size);
}

std::optional<PayloadRef> payload_named(const std::string& name) {
  if (!name.starts_with(kPayloadPrefix)) return std::nullopt;
  PayloadRef payload{};
  const char* at = name.data() + kPayloadPrefix.size();
  const char* const end = name.data() + name.size();
  const auto read = [&](auto& number) { at = std::min(std::from_chars(at, end, number).ptr + 1, end); };
  read(payload.life);
  read(payload.extent);
  read(payload.size);
  return name == payload_name(payload) ? std::optional{payload} : std::nullopt;
}

}  // namespace unilog::detail
