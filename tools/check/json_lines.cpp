// Unilog's own history format: one JSON object a call.
#include <algorithm>
#include <limits>
#include <nlohmann/json.hpp>
#include <string_view>

#include "tools/check/history.hpp"
#include "tools/text/json_input.hpp"
#include "tools/text/json_text.hpp"
#include "tools/text/text_input.hpp"

namespace unilog::check {
namespace {

using Json = nlohmann::json;

constexpr int kMaxNesting = 16;

cli::JsonOutput write_value(const Value& value) {
  if (const auto* flag = std::get_if<bool>(&value)) return *flag;
  if (const auto* number = std::get_if<std::int64_t>(&value)) return *number;
  if (const auto* bytes = std::get_if<std::string>(&value)) return cli::json_bytes(*bytes);
  return nullptr;
}

std::int64_t read_integer(const Json& json, const std::string& field) {
  constexpr std::uint64_t kMax = std::numeric_limits<std::int64_t>::max();
  if (!json.is_number_integer() || (json.is_number_unsigned() && json.get<std::uint64_t>() > kMax)) {
    throw std::invalid_argument('"' + field + "\" must hold a 64-bit integer");
  }
  return json.get<std::int64_t>();
}

std::string read_bytes(const Json& json, const std::string& field) {
  if (json.is_string()) return json.get<std::string>();
  if (json.is_number()) return std::to_string(read_integer(json, field));
  if (json.is_object() && json.size() == 1 && json.contains("base64") && json["base64"].is_string()) {
    return cli::from_base64(json["base64"].get<std::string>());
  }
  throw std::invalid_argument('"' + field + R"(" must hold a string, an integer or {"base64":"..."})");
}

Value read_result(const Json& json) {
  if (json.is_null()) return {};
  if (json.is_boolean()) return json.get<bool>();
  if (json.is_number()) return read_integer(json, "result");
  return read_bytes(json, "result");
}

Call read_call(const Json& json) {
  if (!json.is_object() || !json.contains("method") || !json.contains("start")) {
    throw std::invalid_argument(R"(a call is a JSON object with at least "method" and "start")");
  }
  Call call;
  for (auto it = json.begin(); it != json.end(); ++it) {
    const std::string& field = it.key();
    if (field == "client") {
      call.client = read_integer(*it, field);
    } else if (field == "method") {
      call.method = read_bytes(*it, field);
    } else if (field == "args") {
      if (!it->is_array()) throw std::invalid_argument("\"args\" must hold an array");
      for (const Json& arg : *it) call.args.push_back(read_bytes(arg, field));
    } else if (field == "start") {
      call.start = read_integer(*it, field);
    } else if (field == "end") {
      if (!it->is_null()) call.end = read_integer(*it, field);
    } else if (field == "result") {
      call.result = read_result(*it);
    } else if (field == "error") {
      if (!it->is_null()) call.error = read_bytes(*it, field);
    } else {  // A misspelt "end" would otherwise make any history pass.
      throw std::invalid_argument("unknown field " + cli::json_text(cli::json_bytes(field.substr(0, 40))) +
                                  "; the fields are client, method, args, start, end, result and error");
    }
  }
  const bool has_result = call.result != Value{};
  if (call.error && has_result) throw std::invalid_argument(R"(give "result" or "error", not both)");
  if (!call.end && (call.error || has_result)) {
    throw std::invalid_argument("a call with a response needs an \"end\"");
  }
  return call;
}

}  // namespace

std::string to_json_line(const Call& call) {
  cli::JsonOutput line = cli::json_object(6);
  line["client"] = call.client;
  line["method"] = cli::json_bytes(call.method);
  cli::JsonOutput& args = line["args"] = cli::JsonOutput::array();
  for (const std::string& arg : call.args) args.push_back(cli::json_bytes(arg));
  line["start"] = call.start;
  if (call.end) {
    line["end"] = *call.end;
    line[call.error ? "error" : "result"] =
        call.error ? cli::json_bytes(*call.error) : write_value(call.result);
  }
  return cli::json_text(line);
}

Call from_json_line(const std::string& text, std::size_t line) {
  try {
    Call call = read_call(cli::parse_json(text, kMaxNesting));
    call.line = line;
    return call;
  } catch (const Json::parse_error& error) {
    const bool encoding = std::string_view(error.what()).find("ill-formed UTF-8") != std::string_view::npos;
    throw cli::InputError(line, (encoding ? "not UTF-8" : "not valid JSON") +
                                    (" at byte " + std::to_string(error.byte)) +
                                    (encoding ? R"(; save the file as UTF-8, and bytes as {"base64":"..."})"
                                              : "; write each call as one whole object on its own line"));
  } catch (const Json::out_of_range&) {
    throw cli::InputError(line, "a number is too large");
  } catch (const std::invalid_argument& error) {
    throw cli::InputError(line, error.what());
  }
}

}  // namespace unilog::check
