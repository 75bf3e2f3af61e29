#include "tools/schema.hpp"

#include <cmath>
#include <nlohmann/json.hpp>
#include <unordered_set>

#include "tools/command.hpp"
#include "tools/json_input.hpp"
#include "tools/json_text.hpp"
#include "tools/words.hpp"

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

bool takes_no_bytes(const Schema& schema) {
  return schema.letter == 'n' ||
         (schema.letter == '(' && std::all_of(schema.parts.begin(), schema.parts.end(), takes_no_bytes));
}

Schema parse_one(std::string_view& text, int depth) {
  if (text.empty() || depth > kDeepest) malformed("a schema is cut or nested too deeply");
  Schema schema{text.front(), {}};
  text.remove_prefix(1);
  if (schema.letter == '(' || schema.letter == '<') {
    while (!text.starts_with(schema.letter == '(' ? ')' : '>'))
      schema.parts.push_back(parse_one(text, depth + 1));
    text.remove_prefix(1);
  } else if (std::string_view("olm").find(schema.letter) != std::string_view::npos) {
    schema.parts.push_back(parse_one(text, depth + 1));
    const Schema& item = schema.parts[0];
    if (schema.letter == 'm' && (item.letter != '(' || item.parts.size() != 2))
      malformed("a map holds no pairs");
    if (schema.letter != 'o' && takes_no_bytes(item)) malformed("a list's items hold nothing");
  } else if (std::string_view("?bBhHiIqQfdsn").find(schema.letter) == std::string_view::npos) {
    malformed("a schema has an unknown letter");
  }
  return schema;
}

void append_json(const Schema& schema, Reader& in, std::string& out);

// An object if the keys are text and differ, and otherwise an array of pairs.
bool append_object(const Schema& pair, Reader& in, std::string& out) {
  if (pair.parts[0].letter != 's') return false;
  Reader trial = in;
  std::string object = "{";
  std::unordered_set<std::string_view> keys;
  for (std::uint64_t left = trial.length(); left > 0; --left) {
    const auto key = trial.read<std::string_view>();
    if (!is_utf8(key) || !keys.insert(key).second) return false;
    object += cat(object.size() > 1 ? "," : "", json_bytes(key), ":");
    append_json(pair.parts[1], trial, object);
  }
  out += object + "}";
  in = trial;
  return true;
}

void append_json(const Schema& schema, Reader& in, std::string& out) {
  const bool number = with_number(schema.letter, [&](auto zero) {
    const auto value = in.read<decltype(zero)>();
    char digits[32];
    const std::string_view text(digits, std::to_chars(std::begin(digits), std::end(digits), value).ptr);
    out += std::isfinite(static_cast<double>(value)) ? std::string(text) : json_bytes(text);
  });
  if (number || (schema.letter == 'm' && append_object(schema.parts[0], in, out))) return;
  if (schema.letter == '?') {
    out += in.read<bool>() ? "true" : "false";
  } else if (schema.letter == 's') {
    out += json_bytes(in.read<std::string_view>());
  } else if (schema.letter == 'n' || (schema.letter == 'o' && !in.read<bool>())) {
    out += "null";
  } else if (schema.letter == 'o') {
    append_json(schema.parts[0], in, out);
  } else if (schema.letter == '<') {
    const std::uint64_t index = in.length();
    if (index >= schema.parts.size()) malformed("a variant has no such alternative");
    out += cat("[", index, ",");
    append_json(schema.parts[index], in, out);
    out += ']';
  } else {
    const bool tuple = schema.letter == '(';
    const std::uint64_t count = tuple ? schema.parts.size() : in.length();
    if (!tuple && count > in.rest().size()) malformed("a list is longer than its bytes");
    out += '[';
    for (std::uint64_t i = 0; i < count; ++i) {
      if (i > 0) out += ',';
      append_json(schema.parts[tuple ? i : 0], in, out);
    }
    out += ']';
  }
}

std::string name_of(const Schema& schema) {
  std::string parts;
  for (const Schema& part : schema.parts)
    parts += (parts.empty() ? "" : schema.letter == '<' ? "|" : ",") + name_of(part);
  switch (schema.letter) {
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

void write_json(const Schema& schema, const Json& value, Writer& out) {
  const char letter = schema.letter;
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
    if (!value.is_null()) write_json(schema.parts[0], value, out);
  } else if (letter == 'm' && value.is_object()) {
    out.length(value.size());
    for (const auto& [key, item] : value.items()) {
      const Schema& key_schema = schema.parts[0].parts[0];
      if (!write_number(key_schema.letter, key, out)) write_json(key_schema, key, out);
      write_json(schema.parts[0].parts[1], item, out);
    }
  } else if ((letter == 'l' || letter == 'm') && value.is_array()) {
    out.length(value.size());
    for (const Json& item : value) write_json(schema.parts[0], item, out);
  } else if (letter == '(' && value.is_array() && value.size() == schema.parts.size()) {
    for (std::size_t i = 0; i < value.size(); ++i) write_json(schema.parts[i], value[i], out);
  } else if (letter == '<' && value.is_array() && value.size() == 2 && value[0].is_number_unsigned() &&
             value[0].get<std::size_t>() < schema.parts.size()) {
    out.length(value[0].get<std::size_t>());
    write_json(schema.parts[value[0].get<std::size_t>()], value[1], out);
  } else if (letter != 'n' || !value.is_null()) {
    usage_error(quote(value.dump()), " is not of the form ", name_of(schema));
  }
}

void write_word(const Schema& schema, const std::string& word, bool json, Writer& out) {
  if (!json) {
    if (schema.letter == 's') return out.write(word);
    if (write_number(schema.letter, word, out)) return;
    if (schema.letter == 'o' && (word != "null" || schema.parts[0].letter == 's')) {
      out.write(true);
      return write_word(schema.parts[0], word, json, out);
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

std::size_t required_count(const Schema& arguments) {
  std::size_t count = arguments.parts.size();
  while (count > 0 && arguments.parts[count - 1].letter == 'o') --count;
  return count;
}

}  // namespace

Schema Schema::parse(std::string_view text) {
  Schema schema = parse_one(text, 0);
  if (!text.empty()) malformed("a schema goes on after its end");
  return schema;
}

std::string to_json(const Schema& schema, std::string_view bytes) {
  Reader in(bytes);
  std::string json;
  append_json(schema, in, json);
  in.expect_end();
  return json;
}

std::string MethodSchema::usage() const {
  std::string text = description.name;
  for (std::size_t i = 0; i < arguments.parts.size(); ++i) {
    const Schema& part = arguments.parts[i];
    text += i < required_count(arguments) ? " " + name_of(part) : " [" + name_of(part.parts[0]) + "]";
  }
  return text;
}

void MethodSchema::encode(std::span<const std::string> words, bool json, Writer& out) const {
  if (words.size() < required_count(arguments) || words.size() > arguments.parts.size()) {
    usage_error(description.name, " got ", words.size(), words.size() == 1 ? " argument" : " arguments",
                "; write '", usage(), "'");
  }
  for (std::size_t i = 0; i < arguments.parts.size(); ++i) {
    i < words.size() ? write_word(arguments.parts[i], words[i], json, out) : out.write(false);
  }
}

std::vector<MethodSchema> method_schemas(const TypeDescription& type) {
  std::vector<MethodSchema> methods;
  methods.reserve(type.methods.size());
  for (const MethodDescription& method : type.methods) {
    methods.push_back({method, Schema::parse(method.arguments), Schema::parse(method.response)});
    if (methods.back().arguments.letter != '(') malformed("a method's arguments are no tuple");
  }
  return methods;
}

}  // namespace unilog::cli
