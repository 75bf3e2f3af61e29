#pragma once

#include <string>
#include <vector>

#include "bench/harness/suite.hpp"

namespace bench {

/// A table for each metric, with a column for each peer and ratio; for a lone peer, a single table.
std::string to_markdown(const Suite& suite, const std::vector<Row>& rows);

/// The same figures, and those of each round.
std::string to_json(const Suite& suite, const std::vector<Row>& rows);

/// One member of a JSON object, as text. It is here so that only one file compiles the JSON library.
std::string json_member(const std::string& object, const std::string& name);

}  // namespace bench
