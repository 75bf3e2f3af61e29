// The models. To add one, give its methods a row in the table in check.cpp, and decide its histories here:
// most simply by handing a Machine to search_and_explain() (search.hpp).
//
// Each function may assume that the calls have the methods, arguments and response types of its row.
#pragma once

#include "tools/check/part.hpp"

namespace unilog::check {

Finding check_register(const Part& history, const Budget& budget);
Finding check_kv(const Part& history, const Budget& budget);
Finding check_counter(const Part& history, const Budget& budget);
Finding check_queue(const Part& history, const Budget& budget);
Finding check_stack(const Part& history, const Budget& budget);
Finding check_set(const Part& history, const Budget& budget);
Finding check_consensus(const Part& history, const Budget& budget);
Finding check_work_queue(const Part& history, const Budget& budget);

}  // namespace unilog::check
