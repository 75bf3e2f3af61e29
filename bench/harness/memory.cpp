#include "bench/harness/memory.hpp"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <sstream>
#include <vector>

#include "bench/harness/system.hpp"

namespace bench {
namespace {

/// A figure in kB from a file in /proc/PROCESS.
std::size_t proc_bytes(pid_t process, const std::string& file, const std::string& field) {
  const std::string text = read_file("/proc/" + std::to_string(process) + "/" + file);
  const std::size_t place = text.find(field);
  return place == std::string::npos ? 0 : std::stoull(text.substr(place + field.size())) * 1024;
}

std::size_t proportional_bytes(pid_t process) {
  return proc_bytes(process, "smaps_rollup", "Pss_Anon:") + proc_bytes(process, "status", "VmPTE:");
}

}  // namespace

std::size_t private_bytes(pid_t process) {
  return proc_bytes(process, "status", "RssAnon:") + proc_bytes(process, "status", "VmPTE:");
}

std::size_t family_bytes(pid_t process) {
  const std::string id = std::to_string(process);
  std::istringstream children{read_file("/proc/" + id + "/task/" + id + "/children")};
  std::size_t total = 0;
  for (pid_t child = 0; children >> child;) total += proportional_bytes(child);
  // Proportional shares cost a walk of the page tables, so a lone process is spared them.
  return total == 0 ? private_bytes(process) : total + proportional_bytes(process);
}

std::size_t allocated_bytes(const std::filesystem::path& path) {
  struct stat status {};
  if (stat(path.c_str(), &status) != 0) return 0;
  std::size_t total = static_cast<std::size_t>(status.st_blocks) * 512;
  std::error_code not_a_directory;
  for (const auto& entry : std::filesystem::directory_iterator{path, not_a_directory}) {
    total += allocated_bytes(entry.path());
  }
  return total;
}

std::size_t resident_bytes(char* mapping, std::size_t size) {
  const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  std::vector<unsigned char> pages((size + page - 1) / page);
  if (mincore(mapping, size, pages.data()) != 0) throw_errno("cannot count resident pages");
  return page * std::ranges::count_if(pages, [](unsigned char flags) { return (flags & 1) != 0; });
}

}  // namespace bench
