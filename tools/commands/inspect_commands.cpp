// ls, stat and clients
#include <unistd.h>

#include <cstdio>

#include "tools/commands/commands.hpp"
#include "tools/monitor/survey.hpp"
#include "tools/text/record.hpp"

namespace unilog::cli {
namespace {

Record summary(const Survey& object) {
  const Manifest& manifest = object.manifest;
  const bool described = !manifest.type.name.empty();
  const auto if_mapped = [&](std::uint64_t value) {
    return object.segment.empty() ? std::nullopt : std::optional{value};
  };
  Record record;
  record.text("name", object.name)
      .text("type", manifest.type.name)
      .text("durability", described ? durability_name(manifest.durability) : "");
  described ? record.size("log_size", manifest.log_size) : record.number("log_size", std::nullopt);
  record.number("tail", if_mapped(object.tail))
      .number("clients", if_mapped(object.clients.size()))
      .text("status", object.status)
      .text("error", object.error);
  return record;
}

Record details(const Survey& object) {
  Record record = summary(object);
  record.number("floor", object.floor)
      .number("durable", object.durable)
      .number("checkpoint", object.checkpoint)
      .part("used", object.used)
      .size("history_bytes", object.history_bytes)
      .size("retain", object.manifest.retain)
      .number("type_version", object.manifest.type.version)
      .number("max_clients", object.manifest.max_clients)
      .size("max_invocation", object.max_invocation)
      .text("mode", mode_text(object.manifest.mode))
      .text("segment", object.segment)
      .number("keeper_pid", object.keeper_pid)
      .number("announced", object.announced)
      .number("helped", object.helped)
      .number("passed", object.passed)
      .number("full_waits", object.full_waits)
      .number("reaped", object.reaped);
  if (const StandbySurvey& standby = object.standby; !standby.role.empty()) {
    record.text("role", standby.role)
        .text("leader", standby.leader)
        .number("term", standby.term)
        .number("shipped", standby.shipped)
        .number("lag", standby.lag)
        .text("standby_error", standby.error)
        .text("standby_state", standby.state)
        .number("standby_pid", standby.pid);
  }
  record.text("storage_error", object.storage_error).number("diverged", object.diverged);
  const std::uint64_t limit = object.manifest.max_bytes;
  limit != 0 ? record.size("max_bytes", limit) : record.number("max_bytes", std::nullopt);
  if (const auto& table = object.table) {
    record.number("items", table->items)
        .size("state_bytes", table->state_bytes)
        .number("evicted", table->evicted)
        .number("hits", table->hits)
        .number("misses", table->misses)
        .truth("shared_copy", table->shared)
        .size("table_bytes", table->table_bytes);
  }
  if (const auto& jobs = object.jobs) {
    record.number("ready", jobs->ready)
        .number("reserved", jobs->reserved)
        .number("delayed", jobs->delayed)
        .number("dead", jobs->dead)
        .number("oldest_age_ms", jobs->oldest_age_ms)
        .number("uncounted", jobs->uncounted);
  }
  if (const auto& payloads = object.payloads)
    record.size("payload_bytes", payloads->bytes).size("payload_budget", payloads->budget);
  return record;
}

}  // namespace

void add_inspect_commands(CommandLine& line) {
  auto& name = line.make<std::string>();
  auto& json = line.make<bool>();

  line.add("ls", "List the objects")
      .flag("--json", json, "Print a JSON array")
      .run([&](const InstanceDirectory& instance) {
        if (access(instance.objects_dir().c_str(), F_OK) != 0 && errno == ENOENT)
          remark(cat("no daemon has served ", instance.dir(), " yet; start unilogd, or check --dir"));
        std::vector<Record> records;
        for (const Survey& object : survey_all(instance)) records.push_back(summary(object));
        print_records(records, json);
        return 0;
      });

  line.add("stat", "Show an object's settings, positions and counters")
      .option("NAME", name, "The object")
      .flag("--json", json, "Print a JSON object")
      .run([&](const InstanceDirectory& instance) {
        const Record record = details(survey(instance, name));
        for (const std::string& text : json ? std::vector{record.json()} : record.lines()) print(text);
        return 0;
      });

  line.add("clients", "List the handles that hold a slot of an object")
      .option("NAME", name, "The object")
      .flag("--json", json, "Print a JSON array")
      .run([&](const InstanceDirectory& instance) {
        std::vector<Record> records;
        for (const ClientSurvey& client : survey(instance, name).clients) {
          Record& record = records.emplace_back();
          record.number("slot", client.slot)
              .number("pid", client.pid)
              .text("state", client.state)
              .number("lag", client.lag);
        }
        print_records(records, json);
        return 0;
      });
}

}  // namespace unilog::cli
