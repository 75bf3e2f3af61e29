#include "tools/entry_text.hpp"

#include "libclient/src/text.hpp"
#include "tools/json_text.hpp"

namespace unilog::cli {
namespace {

using namespace unilog::detail;

struct Decoded {
  std::string method;
  std::string arguments;  // a JSON array
};

std::string json_fields(const Decoded& call) {
  return cat(R"("method":)", json_bytes(call.method), R"(,"args":)", call.arguments);
}

Decoded decode_call(const std::vector<MethodSchema>& methods, std::uint8_t method,
                    std::string_view arguments) {
  if (method >= methods.size()) malformed("there is no such method");
  return {methods[method].description.name, to_json(methods[method].arguments, arguments)};
}

// What is no method of the type has its name in brackets.
Decoded decode_entry(const std::vector<MethodSchema>& methods, const Entry& entry) {
  Reader in(entry.arguments);
  switch (entry.header.method) {
    case kTick:
      return {"(tick)", "[]"};
    case kOutcome: {
      const auto position = in.read<std::uint64_t>();
      return {"(outcome)", cat("[", position, ",", json_bytes(in.rest()), "]")};
    }
    case kBatch: {
      std::string calls;
      for_each_call(in.rest(), [&](std::uint8_t method, std::string_view arguments) {
        calls += cat(calls.empty() ? "{" : ",{", json_fields(decode_call(methods, method, arguments)), "}");
      });
      return {"(batch)", "[" + calls + "]"};
    }
    default:
      return decode_call(methods, entry.header.method, entry.arguments);
  }
}

}  // namespace

std::string entry_text(const std::vector<MethodSchema>& methods, std::uint64_t position, const Entry& entry,
                       bool json) {
  Decoded call;
  try {
    call = decode_entry(methods, entry);
  } catch (const Error&) {
    call = {"(malformed)", cat("[", entry.header.method, ",", json_bytes(entry.arguments), "]")};
  }
  if (!json) {
    const std::string_view arguments = std::string_view(call.arguments).substr(1, call.arguments.size() - 2);
    return cat(position, "  client ", entry.header.slot, "  ", printable(call.method),
               arguments.empty() ? "" : " ", arguments);
  }
  const std::string stamp =
      entry.stamped() ? cat(R"(,"time":)", entry.stamp.time, R"(,"seed":)", entry.stamp.seed) : "";
  return cat(R"({"position":)", position, R"(,"client":)", entry.header.slot, ",", json_fields(call), stamp,
             "}");
}

}  // namespace unilog::cli
