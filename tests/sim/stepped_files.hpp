// The tests' disk under the scheduler. Each operation is a step, and a write is two, so that it can be seen
// or left half done.
#pragma once

#include "tests/sim/scheduler.hpp"
#include "tests/support/disk.hpp"

namespace unilog::sim {

class SteppedFiles final : public detail::Directory {
 public:
  using Changes = std::vector<std::function<void()>>;

  SteppedFiles(Scheduler& scheduler, Random& random) : scheduler_(scheduler), random_(random) {}

  std::unique_ptr<detail::File> open(const std::string& name, Open how) override;
  std::vector<std::string> list() override;
  void rename(const std::string& from, const std::string& to) override;
  void link(const std::string& from, const std::string& to) override;
  void remove(const std::string& name) override;
  void sync() override;
  std::unique_ptr<shm::TableMemory> open_table(const std::string& /*name*/) override {
    return table_opener();
  }
  std::string path(const std::string& name) const override { return name; }

  // Runs `task` in no time, and returns the changes that it asked for without making them.
  Changes record(const std::function<void()>& task);

  // How many entries have been synced in a journal whose name was synced too.
  std::uint64_t synced_entries() const { return synced_entries_; }

  // Told of each file that is opened for reading.
  std::function<void(const std::string& name)> on_read;
  // Opens the table for which a checkpoint stands.
  std::function<std::unique_ptr<shm::TableMemory>()> table_opener;

 private:
  class OpenFile;

  void change(std::function<void()> make);
  void count_entries(std::string_view journal);

  Scheduler& scheduler_;
  Random& random_;
  test::Disk disk_;
  std::optional<Changes> recorded_;
  std::uint64_t synced_entries_ = 0;
};

}  // namespace unilog::sim
