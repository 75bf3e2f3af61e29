#include "tests/table/table_support.hpp"

#include <sys/stat.h>

#include <csignal>
#include <cstring>

#include "libclient/core/attach/attachment.hpp"

namespace unilog::test {

std::string value_of(std::uint64_t number, std::size_t size) {
  std::string value(size + sizeof number, '\0');
  char* const bytes = value.data();
  for (std::size_t at = 0; at < size; at += sizeof number) {
    const std::uint64_t word = (number + (at << 32)) * 0x9e37'79b9'7f4a'7c15;
    std::memcpy(bytes + at, &word, sizeof word);
  }
  value.resize(size);
  return value;
}

void fill(Kv& kv, const std::string& prefix, int count, std::size_t size) {
  for (int i = 0; i < count; ++i) kv.put(prefix + std::to_string(i), value_of(i, size));
}

int count_filled(Kv& kv, const std::string& prefix, int count, std::size_t size) {
  int found = 0;
  for (int i = 0; i < count; ++i) {
    const auto value = kv.get(prefix + std::to_string(i));
    if (value && *value != value_of(i, size)) throw std::runtime_error(cat(prefix, i, " has a wrong value"));
    if (value) ++found;
  }
  return found;
}

std::uint64_t TableBox::memory() const {
  const cli::Survey object = stat("kv");
  return object.segment_bytes + object.history_bytes + object.table.value().table_bytes;
}

std::uint64_t TableBox::bytes_in(const std::string& suffix) const {
  struct stat status {};
  return ::stat((segment_path("kv") + suffix).c_str(), &status) == 0 ? status.st_blocks * 512 : 0;
}

bool TableBox::checkpoint_stands_in() const {
  ok({"checkpoint", "kv"});
  const detail::Attachment view(detail::InstanceDirectory(dir()), "kv",
                                detail::Attachment::Purpose::inspector);
  return view.object().history.stand_in().has_value();
}

void TableBox::kill_keeper() const {
  const pid_t keeper = keeper_pid("kv");
  kill(keeper, SIGKILL);
  expect(eventually([&] { return keeper_pid("kv") != keeper; }), "no keeper takes over");
}

KeeperPause::KeeperPause(const Sandbox& box) : keeper_(box.keeper_pid("kv")) {
  kill(keeper_, SIGSTOP);
  expect(eventually([&] { return contains(read_file(cat("/proc/", keeper_, "/stat")), ") T "); }));
}

KeeperPause::~KeeperPause() { kill(keeper_, SIGCONT); }

}  // namespace unilog::test
