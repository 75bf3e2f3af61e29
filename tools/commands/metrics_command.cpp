// unilog metrics
#include <algorithm>
#include <span>

#include "libclient/core/attach/control.hpp"
#include "tools/commands/commands.hpp"
#include "tools/monitor/survey.hpp"

namespace unilog::cli {
namespace {

struct Metric {
  const char* name;  // a counter if it ends in _total
  const char* help;
  std::string (*value)(const Survey&);
};

template <std::uint64_t Survey::*kField>
std::string field(const Survey& object) {
  return cat(object.*kField);
}

std::string largest_lag(const Survey& object) {
  std::uint64_t lag = 0;
  for (const ClientSurvey& client : object.clients) lag = std::max(lag, client.lag.value_or(0));
  return cat(lag);
}

const Metric kMetrics[] = {
    {"appends_total", "Entries ever appended: the tail.", field<&Survey::tail>},
    {"announced_appends_total", "Appends that asked other clients for help.", field<&Survey::announced>},
    {"helped_appends_total", "Appends that another client completed.", field<&Survey::helped>},
    {"full_log_waits_total", "Writes that found the log full.", field<&Survey::full_waits>},
    {"passed_clients_total", "Times that compaction passed a client inside a call.", field<&Survey::passed>},
    {"reaped_clients_total", "Dead clients that were cleared away.", field<&Survey::reaped>},
    {"diverged_replicas_total", "Replicas that disagreed with the keeper.", field<&Survey::diverged>},
    {"durable_entries", "Entries in the journal.", field<&Survey::durable>},
    {"checkpoint_entries", "Entries in the newest checkpoint.", field<&Survey::checkpoint>},
    {"floor_entries", "Entries reclaimed from the log.", field<&Survey::floor>},
    {"history_bytes", "Size of the journal and the checkpoints.", field<&Survey::history_bytes>},
    {"log_size_bytes", "Size of the log.",
     [](const Survey& object) { return cat(object.manifest.log_size); }},
    {"log_used_ratio", "How full the log is, from 0 to 1.",
     [](const Survey& object) { return cat(object.used); }},
    {"clients", "Client slots in use.", [](const Survey& object) { return cat(object.clients.size()); }},
    {"max_clients", "Client slots.", [](const Survey& object) { return cat(object.manifest.max_clients); }},
    {"client_lag_max_entries", "The most entries since any client's last write with a response.",
     largest_lag},
    {"storage_failing", "Whether the keeper cannot write the journal or a checkpoint.",
     [](const Survey& object) { return cat(object.storage_error.empty() ? 0 : 1); }},
};

template <std::uint64_t TableSurvey::*kField>
std::string table_field(const Survey& object) {
  return cat(object.table.value_or(TableSurvey{}).*kField);
}

// For a kv.
const Metric kTableMetrics[] = {
    {"items", "Keys in the table.", table_field<&TableSurvey::items>},
    {"state_bytes", "Size of the table, as its limit counts it.", table_field<&TableSurvey::state_bytes>},
    {"evicted_total", "Keys evicted to stay within the limit.", table_field<&TableSurvey::evicted>},
    {"hits_total", "Lookups that found their key.", table_field<&TableSurvey::hits>},
    {"misses_total", "Lookups that did not find their key.", table_field<&TableSurvey::misses>},
};

template <std::uint64_t JobSurvey::*kField>
std::string job_field(const Survey& object) {
  return cat(object.jobs.value_or(JobSurvey{}).*kField);
}

std::string oldest_job_age(const Survey& object) {
  const std::uint64_t age = object.jobs.value_or(JobSurvey{}).oldest_age_ms.value_or(0);
  return cat(age / 1000, ".", cat(1000 + age % 1000).substr(1));
}

// For a work queue.
const Metric kJobMetrics[] = {
    {"jobs_ready", "Jobs that wait for a worker.", job_field<&JobSurvey::ready>},
    {"jobs_reserved", "Jobs that a worker holds.", job_field<&JobSurvey::reserved>},
    {"jobs_delayed", "Jobs that are not due yet.", job_field<&JobSurvey::delayed>},
    {"jobs_dead", "Jobs that have used up their attempts.", job_field<&JobSurvey::dead>},
    {"oldest_job_age_seconds", "Time since the push of the oldest ready job, or 0.", oldest_job_age},
};

// For a queue or a work queue.
const Metric kPayloadMetrics[] = {
    {"payload_bytes", "Shared memory that payloads and loans hold.",
     [](const Survey& object) { return cat(object.payloads.value_or(PayloadSurvey{}).bytes); }},
    {"payload_budget_bytes", "Shared memory that payloads and loans may hold.",
     [](const Survey& object) { return cat(object.payloads.value_or(PayloadSurvey{}).budget); }},
};

// For an object that has a standby, or is one.
const Metric kStandbyMetrics[] = {
    {"standby_up", "Whether the copy is in touch with its stream, and not fenced.",
     [](const Survey& object) { return cat(object.keeper_pid && object.standby.in_touch() ? 1 : 0); }},
    {"standby_stalled", "Whether the process that ships or follows is paused or stuck.",
     [](const Survey& object) { return cat(object.standby.stalled() ? 1 : 0); }},
    {"standby_term", "Leaders so far.", [](const Survey& object) { return cat(object.standby.term); }},
    {"standby_shipped_entries", "Entries known to be in the stream.",
     [](const Survey& object) { return cat(object.standby.shipped); }},
    {"standby_lag_entries",
     "Entries that the stream lacks; on a follower, those of the stream that it lacks.",
     [](const Survey& object) { return cat(object.standby.lag); }},
};

std::string label(const char* name, std::string_view value) {
  std::string text;
  for (const char c : printable(value)) {
    if (c == '\\' || c == '"') text += '\\';
    text += c;
  }
  return cat(name, "=\"", text, "\"");
}

void introduce(std::string_view name, const char* help) {
  print(cat("# HELP unilog_", name, " ", help));
  print(cat("# TYPE unilog_", name, name.ends_with("_total") ? " counter" : " gauge"));
}

void sample(const char* name, const Survey& object, const std::string& value,
            const std::string& more_labels = "") {
  print(cat("unilog_", name, "{", label("object", object.name), more_labels, "} ", value));
}

bool daemon_answers(const InstanceDirectory& instance) {
  try {
    ask_daemon(instance, {Verb::ping, "", ""}, std::chrono::seconds{3});
    return true;
  } catch (const Error&) {
    return false;
  }
}

void print_samples(std::span<const Metric> metrics, const std::vector<Survey>& objects) {
  for (const Metric& metric : metrics) {
    introduce(metric.name, metric.help);
    for (const Survey& object : objects) sample(metric.name, object, metric.value(object));
  }
}

void print_metrics(const InstanceDirectory& instance) {
  std::vector<Survey> objects = survey_all(instance);
  introduce("daemon_up", "Whether the daemon answers.");
  print(cat("unilog_daemon_up ", daemon_answers(instance) ? 1 : 0));

  introduce("object_info", "An object's type, durability and status.");
  for (const Survey& object : objects) {
    sample("object_info", object, "1",
           cat(",", label("type", object.manifest.type.name), ",",
               label("durability", durability_name(object.manifest.durability)), ",",
               label("status", object.status)));
  }
  introduce("object_up", "Whether the object can be used, has a keeper, and has no storage error.");
  for (const Survey& object : objects) {
    const bool sound =
        (object.status == "live" || object.status == "read-only") && object.storage_error.empty();
    sample("object_up", object, sound && object.keeper_pid ? "1" : "0");
  }
  // Zeros for an object that cannot be read would look like a reset of its counters.
  std::erase_if(objects, [](const Survey& object) { return !object.readable(); });
  print_samples(kMetrics, objects);

  const auto those_with = [&](auto part) {
    std::vector<Survey> some = objects;
    std::erase_if(some, [&](const Survey& object) { return !(object.*part); });
    return some;
  };
  print_samples(kTableMetrics, those_with(&Survey::table));
  print_samples(kJobMetrics, those_with(&Survey::jobs));
  print_samples(kPayloadMetrics, those_with(&Survey::payloads));

  std::erase_if(objects, [](const Survey& object) { return object.standby.role.empty(); });
  introduce("standby_info", "A copy's role, and the last leader that it has heard of.");
  for (const Survey& object : objects) {
    sample("standby_info", object, "1",
           cat(",", label("role", object.standby.role), ",", label("leader", object.standby.leader)));
  }
  print_samples(kStandbyMetrics, objects);
}

}  // namespace

void add_metrics_command(CommandLine& line) {
  line.add("metrics", "Print every object's counters in Prometheus's text format")
      .run([](const InstanceDirectory& instance) {
        print_metrics(instance);
        return 0;
      });
}

}  // namespace unilog::cli
