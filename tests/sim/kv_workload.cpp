#include "tests/sim/kv_workload.hpp"

#include <unilog/detail/batch_encoder.hpp>

#include "libclient/core/os/text.hpp"
#include "libclient/core/types/keyed_type.hpp"

namespace unilog::sim {
namespace {

using detail::KvState;
using std::chrono::milliseconds;

// So that a batch, and a `cas` with two values, stay within the largest invocation.
constexpr std::uint32_t kLongestValueInBatch = 30;
constexpr std::size_t kFullBatch = 200;

template <auto F, class... Arguments>
KvWorkload::Drawn drawn(const Arguments&... arguments) {
  Writer out;
  detail::ArgumentsOf<F>::write(out, arguments...);
  return {kMethod<F>, std::string(out.bytes())};
}

const detail::MethodDescription& description_of(std::uint8_t method) {
  return detail::keyed_kv().type.description.methods[method];
}

}  // namespace

std::string KvWorkload::Drawn::text() const {
  return detail::cat(description_of(method).name, "(",
                     detail::printable(detail::key_of(arguments).value_or("")), ")");
}

// The first has the bytes, and so the hash, of the key under which the table keeps slot 0's response.
std::string KvWorkload::key() {
  const std::uint32_t number = random_.below(scenario_.keys);
  if (number == 0) return {"\0\0\0\0", 4};
  if (number == 4) return "";
  return detail::cat(number % 4 == 3 ? "a longer " : "key", number);
}

// Hardly any two are alike, so a torn or a misplaced one shows. Short ones are numbers, for `incr`.
std::string KvWorkload::value(std::uint32_t longest) {
  std::string text(scenario_.simple ? longest : random_.below(longest + 1), '\0');
  // A few sizes, so that extents are used again.
  if (scenario_.pools && longest == scenario_.longest_value && !scenario_.simple && !random_.one_in(4))
    text.resize(random_.among({longest / 2, longest}));
  for (char& digit : text) digit = static_cast<char>('0' + random_.below(10));
  return text;
}

KvWorkload::Drawn KvWorkload::read() {
  if (scenario_.simple || !random_.one_in(3)) return drawn<&KvState::get>(key());
  if (random_.one_in(2)) return drawn<&KvState::size>();
  return drawn<&KvState::keys>(random_.among<std::string_view>({"", "key"}),
                               random_.among<std::uint64_t>({2, 100}));
}

KvWorkload::Drawn KvWorkload::expiring_write(const std::string& key, const std::string& value) {
  const milliseconds life{random_.among({1, 5, 30, 200})};
  switch (random_.below(6)) {
    case 0:
      return drawn<&KvState::expire_in>(key, life);
    case 1:
      return drawn<&KvState::incr_for>(key, 1, life);
    case 2:
      return drawn<&KvState::put_if_absent>(key, value, life);
    case 3:
      return drawn<&KvState::ttl>(key);
    default:
      return drawn<&KvState::put_for>(key, value, life);
  }
}

KvWorkload::Drawn KvWorkload::one_write(std::uint32_t longest_value) {
  const std::string key = this->key();
  const std::string value = this->value(longest_value);
  if (scenario_.simple)
    return random_.one_in(3) ? drawn<&KvState::del>(key) : drawn<&KvState::put>(key, value);
  if (scenario_.expires && random_.one_in(3)) return expiring_write(key, value);
  if (random_.one_in(30)) return drawn<&KvState::clear>();
  switch (random_.below(8)) {
    case 0:
      return drawn<&KvState::del>(key);
    case 1:
    case 2:
      return drawn<&KvState::incr>(key, 1 + random_.below(1000));
    case 3:
      return drawn<&KvState::cas>(key, peek_(key), value);
    case 4:
      return drawn<&KvState::put_if_absent>(key, value, std::nullopt);
    default:
      return drawn<&KvState::put>(key, value);
  }
}

std::string KvWorkload::write(detail::Request& request) {
  if (scenario_.simple || !random_.one_in(4)) {
    const Drawn one = one_write(scenario_.longest_value);
    request.begin(one.method, description_of(one.method).stamped).raw(one.arguments);
    return one.text();
  }
  Writer calls;
  detail::BatchEncoder encoder;
  bool stamped = false;
  std::string text = "a batch:";
  for (std::uint32_t left = 2 + random_.below(8); left > 0 && calls.size() < kFullBatch; --left) {
    const Drawn one =
        random_.one_in(4) ? read() : one_write(std::min(scenario_.longest_value, kLongestValueInBatch));
    const detail::MethodDescription& method = description_of(one.method);
    stamped |= detail::needs_stamp_in_batch(method.kind, method.stamped, true);
    const std::size_t start = calls.size();
    calls.raw(one.arguments);
    encoder.end_call(calls, one.method, start);
    text += " " + one.text();
  }
  request.begin(detail::kBatch, stamped).raw(calls.bytes());
  return text;
}

}  // namespace unilog::sim
