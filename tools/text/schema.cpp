#include "tools/text/schema.hpp"

#include <cmath>
#include <nlohmann/json.hpp>
#include <unilog/detail/schema_text.hpp>
#include <unordered_set>

#include "libclient/core/types/carrier_type.hpp"
#include "tools/text/json_input.hpp"
#include "tools/text/output.hpp"
#include "tools/text/words.hpp"

namespace unilog::cli {
namespace {

using Json = nlohmann::json;

constexpr int kDeepest = 2 * kMaxNesting + 2;

// Calls `use` with a zero of the number type that the letter names. False if it names none.
template <class Use>
bool with_number(char letter, Use use) {
  const auto is = [&](char name, auto zero) { return letter == name && (use(zero), true); };
  return is('b', std::int8_t{}) || is('B', std::uint8_t{}) || is('h', std::int16_t{}) ||
         is('H', std::uint16_t{}) || is('i', std::int32_t{}) || is('I', std::uint32_t{}) ||
         is('q', std::int64_t{}) || is('Q', std::uint64_t{}) || is('f', float{}) || is('d', double{});
}

// The schemas inside a tuple or a variant, or the one that follows the letter of an optional, list or map.
std::vector<std::string_view> parts_of(std::string_view schema) {
  std::vector<std::string_view> parts;
  std::string_view rest = schema[0] == '(' || schema[0] == '<' ? inner_schemas(schema) : schema.substr(1);
  while (!rest.empty()) parts.push_back(take_schema(rest));
  return parts;
}

// A schema comes from a stored file, so nothing below may follow one that has not passed this.
void check_schema(std::string_view schema, int depth = 0) {
  if (depth > kDeepest) malformed("a schema is nested too deeply");
  std::string_view rest = schema;
  take_schema(rest);
  if (!rest.empty()) malformed("a schema goes on after its end");
  const char letter = schema[0];
  if (number_size(letter) == 0 && std::string_view("?snolm(<").find(letter) == std::string_view::npos)
    malformed("a schema has an unknown letter");
  if ((letter == '(' && schema.back() != ')') || (letter == '<' && schema.back() != '>'))
    malformed("a schema's brackets do not match");
  for (const std::string_view part : parts_of(schema)) check_schema(part, depth + 1);
  if (letter == 'm' && (schema[1] != '(' || parts_of(schema.substr(1)).size() != 2))
    malformed("a map holds no pairs");
  if ((letter == 'l' || letter == 'm') && schema.find_first_not_of("(n)", 1) == std::string_view::npos)
    malformed("a list's items hold nothing");
}

template <class Number>
JsonOutput json_number(Number value) {
  if constexpr (std::is_integral_v<Number>) {
    return value;
  } else {
    char digits[32];
    char* const end = std::to_chars(std::begin(digits), std::end(digits), value).ptr;
    if (!std::isfinite(value)) return std::string(digits, end);
    // By way of its digits, or the float 0.1 would be shown as 0.10000000149011612.
    double wide = 0;
    std::from_chars(digits, end, wide);
    return wide;
  }
}

// A map whose keys are text and differ becomes an object. Any other stays an array of pairs.
JsonOutput object_if_possible(JsonOutput pairs) {
  std::unordered_set<std::string_view> keys;
  for (const JsonOutput& pair : pairs) {
    if (!pair[0].is_string() || !keys.insert(pair[0].get_ref<const std::string&>()).second) return pairs;
  }
  JsonOutput object = json_object(pairs.size());
  // Adding by key would search all the keys before it.
  for (JsonOutput& pair : pairs)
    object.get_ref<JsonOutput::object_t&>().emplace_back(pair[0].get<std::string>(), std::move(pair[1]));
  return object;
}

JsonOutput read_value(std::string_view schema, Reader& in) {
  const char letter = schema[0];
  JsonOutput value;
  if (with_number(letter, [&](auto zero) { value = json_number(in.read<decltype(zero)>()); })) return value;
  if (letter == '?') return in.read<bool>();
  if (letter == 's') return json_bytes(in.read<std::string_view>());
  if (letter == 'n' || (letter == 'o' && !in.read<bool>())) return nullptr;
  if (letter == 'o') return read_value(schema.substr(1), in);
  value = JsonOutput::array();
  if (letter == '<') {
    const std::uint64_t index = in.length();
    value.push_back(index);
    value.push_back(read_value(alternative_schema(schema, index), in));
  } else if (letter == '(') {
    for (std::string_view parts = inner_schemas(schema); !parts.empty();)
      value.push_back(read_value(take_schema(parts), in));
  } else {
    std::uint64_t left = in.length();
    if (left > in.rest().size()) malformed("a list is longer than its bytes");
    for (; left > 0; --left) value.push_back(read_value(schema.substr(1), in));
    if (schema.starts_with("m(s")) return object_if_possible(std::move(value));
  }
  return value;
}

std::string name_of(std::string_view schema) {
  std::string parts;
  for (const std::string_view part : parts_of(schema))
    parts += (parts.empty() ? "" : schema[0] == '<' ? "|" : ",") + name_of(part);
  switch (schema[0]) {
    case '?':
      return "BOOL";
    case 's':
      return "STRING";
    case 'n':
      return "null";
    case 'f':
    case 'd':
      return "NUMBER";
    case 'o':
      return parts + "|null";
    case '(':
      return "[" + parts + "]";
    case '<':
      return "[INDEX," + parts + "]";
    case 'l':
    case 'm':
      return "[" + parts + ",...]";
    default:
      return "INTEGER";
  }
}

bool write_number(char letter, std::string_view text, Writer& out) {
  return with_number(letter, [&](auto zero) { out.write(parse_number<decltype(zero)>(text)); });
}

void write_json(std::string_view schema, const Json& value, Writer& out) {
  const char letter = schema[0];
  const std::vector<std::string_view> parts = parts_of(schema);
  // The parser reads -0 as an integer, and no other zero as a signed one.
  const bool minus_zero = value.type() == Json::value_t::number_integer && value.get<std::int64_t>() == 0;
  if (minus_zero && (letter == 'f' || letter == 'd') && write_number(letter, "-0", out)) return;
  if (value.is_number() && write_number(letter, value.dump(), out)) return;
  if (value.is_string() && (letter == 'f' || letter == 'd')) {
    write_number(letter, value.get<std::string>(), out);  // "nan", "inf"
  } else if (letter == '?' && value.is_boolean()) {
    out.write(value.get<bool>());
  } else if (letter == 's' && value.is_string()) {
    out.write(value.get_ref<const std::string&>());
  } else if (letter == 's' && value.is_object() && value.size() == 1 &&
             value.value("base64", Json()).is_string()) {
    out.write(from_base64(value["base64"].get_ref<const std::string&>()));
  } else if (letter == 'o') {
    out.write(!value.is_null());
    if (!value.is_null()) write_json(parts[0], value, out);
  } else if (letter == 'm' && value.is_object()) {
    out.length(value.size());
    const std::vector<std::string_view> pair = parts_of(parts[0]);
    for (const auto& [key, item] : value.items()) {
      if (!write_number(pair[0][0], key, out)) write_json(pair[0], key, out);
      write_json(pair[1], item, out);
    }
  } else if ((letter == 'l' || letter == 'm') && value.is_array()) {
    out.length(value.size());
    for (const Json& item : value) write_json(parts[0], item, out);
  } else if (letter == '(' && value.is_array() && value.size() == parts.size()) {
    for (std::size_t i = 0; i < value.size(); ++i) write_json(parts[i], value[i], out);
  } else if (letter == '<' && value.is_array() && value.size() == 2 && value[0].is_number_unsigned() &&
             value[0].get<std::size_t>() < parts.size()) {
    out.length(value[0].get<std::size_t>());
    write_json(parts[value[0].get<std::size_t>()], value[1], out);
  } else if (letter != 'n' || !value.is_null()) {
    usage_error(quote(value.dump()), " is not of the form ", name_of(schema));
  }
}

void write_word(std::string_view schema, const std::string& word, bool json, Writer& out) {
  if (!json) {
    if (schema[0] == 's') return out.write(word);
    if (write_number(schema[0], word, out)) return;
    if (schema[0] == 'o' && (word != "null" || schema[1] == 's')) {
      out.write(true);
      return write_word(schema.substr(1), word, json, out);
    }
  }
  try {
    write_json(schema, parse_json(word, kDeepest), out);
  } catch (const Json::exception&) {
    usage_error(quote(word), " is not JSON of the form ", name_of(schema));
  } catch (const std::invalid_argument& error) {
    usage_error(error.what());
  }
}

std::size_t required_count(const std::vector<std::string>& parameters) {
  std::size_t count = parameters.size();
  while (count > 0 && parameters[count - 1][0] == 'o') --count;
  return count;
}

}  // namespace

JsonOutput json_value(std::string_view schema, std::string_view bytes) {
  Reader in(bytes);
  JsonOutput value = read_value(schema, in);
  in.expect_end();
  return value;
}

std::string to_json(std::string_view schema, std::string_view bytes) {
  return json_text(json_value(schema, bytes));
}

std::string MethodSchema::usage() const {
  std::string text = description.name;
  for (std::size_t i = 0; i < parameters.size(); ++i) {
    const std::string_view part = parameters[i];
    const bool required = i < required_count(parameters);
    const std::string name = i < names.size() ? names[i] : name_of(required ? part : part.substr(1));
    text += required ? " " + name : " [" + name + "]";
  }
  return text;
}

void MethodSchema::encode(std::span<const std::string> words, bool json, Writer& out) const {
  if (words.size() < required_count(parameters) || words.size() > parameters.size()) {
    usage_error(description.name, " got ", words.size(), words.size() == 1 ? " argument" : " arguments",
                "; write '", usage(), "'");
  }
  for (std::size_t i = 0; i < parameters.size(); ++i) {
    i < words.size() ? write_word(parameters[i], words[i], json, out) : out.write(false);
  }
}

std::vector<MethodSchema> method_schemas(const TypeDescription& type) {
  std::vector<MethodSchema> methods;
  methods.reserve(type.methods.size());
  const bool has_payloads = carrier_type(type) != nullptr;
  for (const MethodDescription& method : type.methods) {
    check_schema(method.arguments);
    check_schema(method.response);
    if (method.arguments[0] != '(') malformed("a method's arguments are no tuple");
    const std::vector<std::string_view> parameters = parts_of(method.arguments);
    methods.push_back({method, {parameters.begin(), parameters.end()}, has_payloads});
  }
  return methods;
}

}  // namespace unilog::cli
