// unilog doctor
#include <pwd.h>

#include <algorithm>
#include <cctype>

#include "tools/commands/commands.hpp"
#include "tools/doctor/checks.hpp"
#include "tools/text/record.hpp"

namespace unilog::cli {
namespace {

struct Check {
  const char* name;
  Findings (*run)(const InstanceDirectory&);
  const char* all_clear;
};

constexpr Check kChecks[] = {
    {"daemon", check_daemon, "it answers"},
    {"objects", check_objects, "none is in trouble"},
    {"permissions", check_permissions, "owners and modes are as they should be"},
    {"shared-memory", check_shared_memory, "there is room"},
    {"io_uring", check_io_uring, "it is allowed"},
    {"RemoveIPC", check_remove_ipc, "a logout removes nothing"},
    {"orphans", check_orphans, "there are none in shared memory"},
};

Findings findings_of(const Check& check, const InstanceDirectory& instance) {
  try {
    return check.run(instance);
  } catch (const Error& error) {
    return {{Finding::problem, cat("this check could not be made: ", error.what()),
             "mend that, and run 'unilog doctor' again"}};
  }
}

int examine(const InstanceDirectory& instance, bool json) {
  std::vector<Record> records;
  const auto report = [&](std::string level, const char* check, const std::string& finding,
                          const std::string& remedy) {
    records.emplace_back()
        .text("level", level)
        .text("check", check)
        .text("finding", finding)
        .text("remedy", remedy);
    if (json) return;
    level.resize(9, ' ');
    print(cat(level, check, ": ", printable(finding)));
    if (!remedy.empty()) print("         remedy: " + printable(remedy));
  };
  int status = 0;
  for (const Check& check : kChecks) {
    const Findings findings = findings_of(check, instance);
    if (findings.empty()) report("ok", check.name, check.all_clear, "");
    for (const Finding& finding : findings) {
      report(finding.level == Finding::problem ? "problem" : "warning", check.name, finding.cause,
             finding.remedy);
      if (finding.level == Finding::problem) status = 1;
    }
  }
  if (json) print_records(records, true);
  return status;
}

}  // namespace

std::string shell_word(const std::string& text) {
  const auto plain = [](unsigned char c) {
    return std::isalnum(c) != 0 ||
           std::string_view("/_-.:@+").find(static_cast<char>(c)) != std::string_view::npos;
  };
  if (std::all_of(text.begin(), text.end(), plain)) return text;
  std::string escaped;
  for (const char c : text) {
    if (c == '\\' || c == '\'') escaped += '\\';
    escaped += c;
  }
  const std::string shown = printable(escaped);
  return cat(shown == text ? "'" : "$'", shown, "'");
}

std::string user_name(uid_t user) {
  const passwd* const entry = getpwuid(user);
  return entry != nullptr ? entry->pw_name : cat(user);
}

void add_doctor_command(CommandLine& line) {
  auto& json = line.make<bool>();
  line.add("doctor", "Look for trouble in the host and the instance, and name the remedies")
      .flag("--json", json, "Print a JSON array")
      .run([&](const InstanceDirectory& instance) { return examine(instance, json); });
}

}  // namespace unilog::cli
