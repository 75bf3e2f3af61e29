// Named values that print as JSON or for people.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "tools/text/json_text.hpp"

namespace unilog::cli {

class Record {
 public:
  Record& text(std::string name, std::string_view value);  // null if it is empty
  Record& number(std::string name, std::optional<std::uint64_t> value);
  Record& size(std::string name, std::uint64_t bytes);
  Record& part(std::string name, double fraction);
  Record& truth(std::string name, bool value);

  std::string json() const;
  static std::string json(const std::vector<Record>& records);
  // A line for each value.
  std::vector<std::string> lines() const;
  // Aligned columns under the names, which all records share.
  static std::vector<std::string> table(const std::vector<Record>& records);

 private:
  struct Field {
    std::string name;
    std::variant<std::nullptr_t, std::string, std::uint64_t, double, bool> value;
    std::string shown;
  };

  JsonOutput object() const;

  std::vector<Field> fields_;
};

// As a JSON array or as a table.
void print_records(const std::vector<Record>& records, bool json);

}  // namespace unilog::cli
