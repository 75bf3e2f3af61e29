// What `unilog top` shows: the last two surveys of an instance, as tables of a given width.
#pragma once

#include <chrono>
#include <map>

#include "tools/monitor/survey.hpp"

namespace unilog::cli {

class Dashboard {
 public:
  // Every object if `names` is empty.
  Dashboard(const detail::InstanceDirectory& instance, std::vector<std::string> names);

  void refresh();

  std::string title() const;
  // Each starts with its heading. The least important columns are left out until the rest fit.
  std::vector<std::vector<std::string>> tables(std::size_t width) const;

 private:
  struct Sample {
    std::chrono::steady_clock::time_point time;
    std::map<std::string, Survey> objects;
  };

  // The previous survey of the same segment, or null.
  const Survey* earlier(const Survey& object) const;
  std::string rate(std::uint64_t before, std::uint64_t now) const;
  std::vector<std::string> object_table(std::size_t width) const;
  std::vector<std::string> kv_table(std::size_t width) const;
  std::vector<std::string> queue_table(std::size_t width) const;
  std::vector<std::string> standby_table(std::size_t width) const;
  std::vector<std::string> client_table(std::size_t width) const;

  const detail::InstanceDirectory& instance_;
  std::vector<std::string> names_;
  Sample before_;
  Sample now_;
};

}  // namespace unilog::cli
