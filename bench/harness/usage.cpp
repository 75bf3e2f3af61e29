#include "bench/harness/usage.hpp"

#include <ctime>

#include "bench/harness/system.hpp"

namespace bench {

double cpu_seconds(pid_t process) {
  clockid_t clock{};
  timespec used{};
  if (clock_getcpuclockid(process, &clock) != 0 || clock_gettime(clock, &used) != 0) {
    throw std::runtime_error{"cannot read the CPU time of process " + std::to_string(process)};
  }
  return static_cast<double>(used.tv_sec) + static_cast<double>(used.tv_nsec) / 1e9;
}

std::uint64_t sleeps(pid_t process) {
  constexpr std::string_view kLabel = "\nvoluntary_ctxt_switches:";
  std::uint64_t total = 0;
  for (const auto& task : std::filesystem::directory_iterator{"/proc/" + std::to_string(process) + "/task"}) {
    const std::string status = read_file(task.path() / "status");
    const std::size_t at = status.find(kLabel);
    if (at == std::string::npos) throw std::runtime_error{"no context switches in " + task.path().string()};
    total += std::stoull(status.substr(at + kLabel.size()));
  }
  return total;
}

}  // namespace bench
