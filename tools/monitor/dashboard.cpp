#include "tools/monitor/dashboard.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>

#include "libclient/core/os/text.hpp"
#include "tools/text/record.hpp"

namespace unilog::cli {
namespace {

using namespace unilog::detail;

struct Cell {
  int rank;  // columns of a higher rank are left out first
  const char* name;
  std::string text;
};
using Row = std::vector<Cell>;

std::vector<std::string> fit(const std::vector<Row>& rows, std::size_t width) {
  if (rows.empty()) return {};
  for (auto ranks = static_cast<int>(rows.front().size());; --ranks) {
    std::vector<Record> records(rows.size());
    for (std::size_t i = 0; i < rows.size(); ++i) {
      for (const Cell& cell : rows[i]) {
        if (cell.rank < ranks) records[i].text(cell.name, cell.text);
      }
    }
    std::vector<std::string> lines = Record::table(records);
    const auto fits = [&](const std::string& line) { return line.size() <= width; };
    if (ranks == 1 || std::all_of(lines.begin(), lines.end(), fits)) return lines;
  }
}

// Long names tend to differ at either end.
std::string abridged(const std::string& name, std::size_t width) {
  const std::size_t limit = std::max<std::size_t>(8, width / 4);
  if (name.size() <= limit) return name;
  return name.substr(0, limit / 2) + "~" + name.substr(name.size() - (limit - 1) / 2);
}

// At blanks, since the remedy comes at the end of an error.
void wrap(std::string text, std::size_t width, std::vector<std::string>& lines) {
  constexpr std::size_t kIndent = 2;
  while (text.size() > width) {
    const std::size_t blank = text.rfind(' ', width);
    const std::size_t end =
        blank > kIndent && blank != std::string::npos ? blank : text.find(' ', kIndent + 1);
    if (end == std::string::npos) break;
    lines.push_back(text.substr(0, end));
    text.replace(0, end + 1, kIndent, ' ');
  }
  lines.push_back(std::move(text));
}

// 0.5, 950, 12.3k, 4.56M
std::string three_digits(double value) {
  const char* const units[] = {"", "k", "M", "G"};
  std::size_t unit = 0;
  for (; value >= 999.5 && unit + 1 < std::size(units); ++unit) value /= 1000;
  char text[32];
  std::snprintf(text, sizeof text, "%.3g%s", std::round(value * 100) / 100, units[unit]);
  return text;
}

// 40ms, 75s, 12min, 5h, 3d
std::string age_text(std::uint64_t milliseconds) {
  for (const auto& [length, unit] :
       {std::pair{86'400'000U, "d"}, {3'600'000U, "h"}, {60'000U, "min"}, {1000U, "s"}}) {
    if (milliseconds / length >= 2) return cat(milliseconds / length, unit);
  }
  return cat(milliseconds, "ms");
}

std::string condition(const Survey& object) {
  if (object.status != "live" && object.status != "read-only") return object.status;
  if (!object.keeper_pid) return "no keeper";
  return object.storage_error.empty() ? object.status : "error";
}

}  // namespace

Dashboard::Dashboard(const InstanceDirectory& instance, std::vector<std::string> names)
    : instance_(instance), names_(std::move(names)) {
  for (const std::string& name : names_) instance.manifest(name);
  refresh();
}

void Dashboard::refresh() {
  before_ = std::exchange(now_, {std::chrono::steady_clock::now(), {}});
  for (const Survey& object : survey_all(instance_)) {
    if (names_.empty() || std::count(names_.begin(), names_.end(), object.name) > 0)
      now_.objects[object.name] = object;
  }
}

const Survey* Dashboard::earlier(const Survey& object) const {
  const auto found = before_.objects.find(object.name);
  return found != before_.objects.end() && found->second.segment == object.segment ? &found->second : nullptr;
}

std::string Dashboard::rate(std::uint64_t before, std::uint64_t now) const {
  const std::chrono::duration<double> elapsed = now_.time - before_.time;
  return three_digits(static_cast<double>(now - std::min(before, now)) / elapsed.count());
}

std::string Dashboard::title() const {
  std::size_t clients = 0;
  std::uint64_t appended = 0;
  for (const auto& [name, object] : now_.objects) {
    clients += object.clients.size();
    if (const Survey* old = earlier(object)) appended += object.tail - std::min(old->tail, object.tail);
  }
  const std::size_t objects = now_.objects.size();
  return cat(objects, objects == 1 ? " object, " : " objects, ", clients,
             clients == 1 ? " client" : " clients",
             before_.objects.empty() ? "" : cat(", ", rate(0, appended), " appends/s"), " in ",
             printable(instance_.dir()));
}

std::vector<std::string> Dashboard::object_table(std::size_t width) const {
  std::vector<Row> rows;
  for (const auto& entry : now_.objects) {
    const Survey& object = entry.second;
    const Survey* const old = earlier(object);
    const auto rate_of = [&](std::uint64_t Survey::*count) {
      return old != nullptr ? rate(old->*count, object.*count) : "";
    };
    Row row{{0, "object", abridged(object.name, width)},
            {3, "status", condition(object)},
            {8, "type", object.manifest.type.name},
            {1, "ops/s", rate_of(&Survey::tail)},
            {2, "full", cat(std::lround(object.used * 100), "%")},
            {12, "log", size_text(object.manifest.log_size)},
            {4, "tail", cat(object.tail)},
            {5, "durable", cat(object.durable)},
            {6, "checkpoint", cat(object.checkpoint)},
            {7, "clients", cat(object.clients.size())},
            {9, "waits/s", rate_of(&Survey::full_waits)},
            {10, "helped/s", rate_of(&Survey::helped)},
            {11, "passed", cat(object.passed)}};
    if (!object.readable()) std::for_each(row.begin() + 3, row.end(), [](Cell& cell) { cell.text.clear(); });
    rows.push_back(std::move(row));
  }
  if (rows.empty()) return {"There are no objects; 'unilog create' makes one."};
  return fit(rows, width);
}

std::vector<std::string> Dashboard::kv_table(std::size_t width) const {
  std::vector<Row> rows;
  for (const auto& [name, object] : now_.objects) {
    if (!object.table) continue;
    const TableSurvey& table = *object.table;
    const std::uint64_t limit = object.manifest.max_bytes;
    rows.push_back({{0, "kv", abridged(name, width)},
                    {1, "items", cat(table.items)},
                    {2, "bytes", size_text(table.state_bytes)},
                    {6, "limit", limit != 0 ? size_text(limit) : ""},
                    {5, "evicted", cat(table.evicted)},
                    {3, "hits", cat(table.hits)},
                    {4, "misses", cat(table.misses)}});
  }
  return fit(rows, width);
}

// A plain queue is here only while it has payloads.
std::vector<std::string> Dashboard::queue_table(std::size_t width) const {
  std::vector<Row> rows;
  for (const auto& [name, object] : now_.objects) {
    if (!object.payloads || (!object.jobs && object.payloads->bytes == 0)) continue;
    const JobSurvey jobs = object.jobs.value_or(JobSurvey{});
    Row row{{0, "queue", abridged(name, width)},
            {1, "ready", cat(jobs.ready)},
            {2, "reserved", cat(jobs.reserved)},
            {5, "delayed", cat(jobs.delayed)},
            {3, "dead", cat(jobs.dead)},
            {4, "oldest", jobs.oldest_age_ms ? age_text(*jobs.oldest_age_ms) : ""},
            {6, "payloads", size_text(object.payloads->bytes)},
            {7, "budget", size_text(object.payloads->budget)}};
    if (!object.jobs) std::for_each(row.begin() + 1, row.end() - 2, [](Cell& cell) { cell.text.clear(); });
    rows.push_back(std::move(row));
  }
  return fit(rows, width);
}

std::vector<std::string> Dashboard::standby_table(std::size_t width) const {
  std::vector<Row> rows;
  for (const auto& [name, object] : now_.objects) {
    const StandbySurvey& standby = object.standby;
    if (standby.role.empty()) continue;
    rows.push_back({{0, "copy of", abridged(name, width)},
                    {1, "role", standby.role},
                    {4, "leader", abridged(standby.leader, width)},
                    {5, "term", cat(standby.term)},
                    {3, "shipped", cat(standby.shipped)},
                    {2, "lag", cat(standby.lag)}});
  }
  return fit(rows, width);
}

std::vector<std::string> Dashboard::client_table(std::size_t width) const {
  std::vector<Row> rows;
  for (const auto& [name, object] : now_.objects) {
    std::map<std::uint32_t, std::uint64_t> appends;
    if (const Survey* old = earlier(object)) {
      for (const ClientSurvey& client : old->clients) appends[client.slot] = client.appends;
    }
    for (const ClientSurvey& client : object.clients) {
      rows.push_back(
          {{0, "client of", abridged(name, width)},
           {5, "slot", cat(client.slot)},
           {1, "pid", cat(client.pid)},
           {3, "state", client.state},
           {4, "ops/s", appends.contains(client.slot) ? rate(appends[client.slot], client.appends) : ""},
           {2, "lag", client.lag ? cat(*client.lag) : ""}});
    }
  }
  return fit(rows, width);
}

std::vector<std::vector<std::string>> Dashboard::tables(std::size_t width) const {
  std::vector<std::string> errors{"ERRORS"};
  for (const auto& [name, object] : now_.objects) {
    for (const std::string& error : {object.error, object.standby.error}) {
      if (!error.empty()) wrap(cat(abridged(name, width), ": ", printable(error)), width, errors);
    }
  }
  if (errors.size() == 1) errors.clear();
  std::vector<std::vector<std::string>> tables{object_table(width),  errors,
                                               kv_table(width),      queue_table(width),
                                               standby_table(width), client_table(width)};
  std::erase(tables, std::vector<std::string>{});
  return tables;
}

}  // namespace unilog::cli
