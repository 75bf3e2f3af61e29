#include "tools/text/entry_text.hpp"

#include <nlohmann/json.hpp>
#include <unilog/detail/payload_uses.hpp>

#include "libclient/core/os/text.hpp"
#include "tools/text/json_text.hpp"

namespace unilog::cli {
namespace {

using namespace unilog::detail;

struct Decoded {
  std::string method;
  JsonOutput arguments;  // an array
};

void add_call(JsonOutput& object, Decoded call) {
  object["method"] = json_bytes(call.method);
  object["args"] = std::move(call.arguments);
}

// A payload's bytes are not in the log, and its place in the pool tells a person nothing.
void show_payloads(const std::vector<std::string>& parameters, JsonOutput& values) {
  static const std::string payload = schema_of<PayloadRef>();
  static const std::string body = schema_of<Body>();
  const auto shown = [](const JsonOutput& reference) { return JsonOutput{{"payload_bytes", reference[1]}}; };
  for (std::size_t i = 0; i < parameters.size(); ++i) {
    JsonOutput& value = values[i];
    if (parameters[i] == payload) value = shown(value);
    if (parameters[i] == body) value = value[1].is_null() ? JsonOutput(value[0]) : shown(value[1]);
  }
}

Decoded decode_call(const std::vector<MethodSchema>& methods, std::uint8_t method,
                    std::string_view arguments) {
  if (method >= methods.size()) malformed("there is no such method");
  const MethodDescription& description = methods[method].description;
  JsonOutput values = json_value(description.arguments, arguments);
  if (methods[method].has_payloads) show_payloads(methods[method].parameters, values);
  return {description.name, std::move(values)};
}

// What is no method of the type has its name in brackets.
Decoded decode_entry(const std::vector<MethodSchema>& methods, const Entry& entry) {
  Reader in(entry.arguments);
  switch (entry.header.method) {
    case kTick:
      return {"(tick)", JsonOutput::array()};
    case kOutcome: {
      const auto position = in.read<std::uint64_t>();
      return {"(outcome)", JsonOutput::array({position, json_bytes(in.rest())})};
    }
    case kBatch: {
      JsonOutput calls = JsonOutput::array();
      for_each_call(in.rest(), [&](std::uint8_t method, std::string_view arguments) {
        add_call(calls.emplace_back(json_object(2)), decode_call(methods, method, arguments));
      });
      return {"(batch)", std::move(calls)};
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
    call = {"(malformed)", JsonOutput::array({entry.header.method, json_bytes(entry.arguments)})};
  }
  if (!json) {
    const std::string array = json_text(call.arguments);
    const std::string_view arguments = std::string_view(array).substr(1, array.size() - 2);
    return cat(position, "  client ", entry.header.slot, "  ", printable(call.method),
               arguments.empty() ? "" : " ", arguments);
  }
  JsonOutput line = json_object(6);
  line["position"] = position;
  line["client"] = entry.header.slot;
  add_call(line, std::move(call));
  if (entry.stamped()) {
    line["time"] = entry.stamp.time;
    line["seed"] = entry.stamp.seed;
  }
  return json_text(line);
}

}  // namespace unilog::cli
