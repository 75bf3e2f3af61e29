#include "tools/text/json_input.hpp"

#include <nlohmann/json.hpp>
#include <set>
#include <stdexcept>
#include <vector>

#include "libclient/core/os/text.hpp"

namespace unilog::cli {

nlohmann::json parse_json(std::string_view text, int deepest) {
  using Json = nlohmann::json;
  using Event = Json::parse_event_t;
  // The parser would take it for the end.
  if (text.find('\0') != std::string_view::npos)
    throw std::invalid_argument(R"(the JSON holds a NUL byte; write it as \u0000 inside a string)");
  std::vector<std::set<std::string>> keys;  // of each object that is open
  return Json::parse(text, [&](int depth, Event event, Json& parsed) {
    if (depth > deepest) throw std::invalid_argument(detail::cat("nested deeper than ", deepest, " levels"));
    if (event == Event::object_start) keys.emplace_back();
    if (event == Event::object_end) keys.pop_back();
    if (event == Event::key && !keys.back().insert(parsed.get<std::string>()).second) {
      throw std::invalid_argument(detail::cat("an object has the key ",
                                              detail::quote(parsed.get<std::string>()),
                                              " twice, and one value would be lost"));
    }
    return true;
  });
}

}  // namespace unilog::cli
