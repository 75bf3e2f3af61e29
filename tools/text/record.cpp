#include "tools/text/record.hpp"

#include <cctype>
#include <cmath>
#include <nlohmann/json.hpp>

#include "tools/text/output.hpp"

namespace unilog::cli {
namespace {

constexpr int kDecimals = 6;

std::string padded(std::string text, std::size_t width) {
  text.resize(std::max(width, text.size()), ' ');
  return text;
}

}  // namespace

Record& Record::text(std::string name, std::string_view value) {
  if (value.empty()) return number(std::move(name), std::nullopt);
  fields_.push_back(
      {std::move(name), is_utf8(value) ? std::string(value) : printable(value), printable(value)});
  return *this;
}

Record& Record::number(std::string name, std::optional<std::uint64_t> value) {
  fields_.push_back(value ? Field{std::move(name), *value, cat(*value)}
                          : Field{std::move(name), nullptr, "-"});
  return *this;
}

Record& Record::size(std::string name, std::uint64_t bytes) {
  fields_.push_back({std::move(name), bytes, size_text(bytes)});
  return *this;
}

Record& Record::part(std::string name, double fraction) {
  fields_.push_back({std::move(name), fraction, cat(std::lround(fraction * 100), "%")});
  return *this;
}

Record& Record::truth(std::string name, bool value) {
  fields_.push_back({std::move(name), value, value ? "yes" : "no"});
  return *this;
}

JsonOutput Record::object() const {
  JsonOutput object = json_object(fields_.size());
  for (const Field& field : fields_)
    std::visit([&](const auto& value) { object[field.name] = value; }, field.value);
  return object;
}

std::string Record::json() const { return json_text(object(), kDecimals); }

std::string Record::json(const std::vector<Record>& records) {
  JsonOutput array = JsonOutput::array();
  for (const Record& record : records) array.push_back(record.object());
  return json_text(array, kDecimals);
}

std::vector<std::string> Record::lines() const {
  std::size_t width = 0;
  for (const Field& field : fields_) width = std::max(width, field.name.size() + 2);
  std::vector<std::string> lines;
  lines.reserve(fields_.size());
  for (const Field& field : fields_) lines.push_back(padded(field.name, width) + field.shown);
  return lines;
}

std::vector<std::string> Record::table(const std::vector<Record>& records) {
  if (records.empty()) return {};
  std::vector<std::string> lines(records.size() + 1);
  const std::vector<Field>& first = records.front().fields_;
  for (std::size_t column = 0; column < first.size(); ++column) {
    std::string title = first[column].name;
    for (char& c : title) c = static_cast<char>(std::toupper(c));
    std::size_t width = title.size();
    for (const Record& record : records) width = std::max(width, record.fields_[column].shown.size());
    width = column + 1 < first.size() ? width + 2 : 0;
    lines[0] += padded(title, width);
    for (std::size_t row = 0; row < records.size(); ++row)
      lines[row + 1] += padded(records[row].fields_[column].shown, width);
  }
  return lines;
}

void print_records(const std::vector<Record>& records, bool json) {
  for (const std::string& line : json ? std::vector{Record::json(records)} : Record::table(records))
    print(line);
}

}  // namespace unilog::cli
